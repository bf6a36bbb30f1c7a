// Written by `python -m tests.web.tuning`. The Python modules of these names explain the values.
// deno-fmt-ignore-file

export const ADAPTIVE_QUANT = {
  QP_PER_STEP_OFFSET: 2,
  HIGHEST_STEP_OFFSET: 7,
  TIER_QPS: {"1": 3.5, "2": 6.0},
  BASE_QP: 4.0,
  BASE_STRENGTH: 1.5,
  KEY_QP: 3.0,
  KEY_STRENGTH: 2.0,
  FIRST_LIFETIME: 20.0,
  LONGEST_LIFETIME: 100.0,
  INNOVATION_WEIGHT: 0.5,
  LEAST_DISTORTION: 64,
  BLUR_REACH: 3,
};
export const CONFIG = {
  DEFAULT_QP: 27,
};
export const COST_MODEL = {
  CHROMA_OFFSET: -11,
  STEP: 1.27,
  LAMBDA: 0.136,
  KEY_LAMBDA_SCALE: 0.8,
  CHROMA_LAMBDA_SCALE: 0.75,
  TOP_TIER_SLACK: 1.25,
  PIVOT_STEP: 512,
  SEARCH_SLOPE: 0.65,
};
export const EFFORT = {
  WINDOW_SECONDS: 0.4,
  FEWEST_FRAMES: 4,
  OVERLOADED: 0.8,
  ROOMY: 0.65,
  STEP_COST: 1.7,
  FIRST_PATIENCE: 2.0,
  LONGEST_PATIENCE: 60.0,
};
export const FRAME_CODER = {
  ONE_SLICE_ROWS: 36,
  SLICE_PAIR_ROWS: 46,
  SURVEYED_BLOCKS: 100,
  WIDEST_SURVEY_SPACING: 16,
};
export const FRAME_FITTER = {
  QP_FOR_NEW_SEARCH: 3,
  LEAST_FILL: 0.5,
  LEAST_NEW_SCENE_FILL: 0.9,
  MOST_REFILLS: 2,
  FIRST_STRIDE: 0.5,
};
export const GOP = {
  KEY_SECONDS: 4.0,
  CLOCK_SLACK: 1e-06,
  TIERS: [0, 2, 1, 2],
};
export const LIVE = {
  CEILING: 0.07233796296296297,
  LOWEST_CEILING: 100000.0,
  LOWEST_BITRATE: 1000,
  BURST_SECONDS: 0.15,
  LEAST_BURST_BYTES: 40000,
  FPS_TOLERANCE: 0.04,
  FIRST_FPS: 30.0,
  LOWEST_FPS: 0.1,
  HIGHEST_FPS: 240,
  MOST_GOP_BYTES: 33554432,
  MOST_GOP_FRAMES: 2048,
  REST_QP: 14,
  REST_SECONDS: 0.3,
  REST_LINE_SPACING: 4,
  REST_SHARE: 0.005,
};
export const RATE_CONTROL = {
  LARGEST_BACKLOG: 0.59,
  USUAL_BACKLOG: 0.42,
  FIRST_FRAME: 0.32,
  CUT: 0.39,
  NEW_SCENE_EXCESS: 1.15,
  SETPOINT: 0.05,
  HIGHEST_SETPOINT: 0.25,
  IDLE_MEMORY_SECONDS: 10,
  DRAIN_SECONDS: 1.2,
  SHORTEST_DRAIN_SECONDS: 0.3,
  LEAST_SHARE: 0.4,
  LARGEST_SHARE: 2,
  LONGEST_DEBT: 2,
  QP_AT_ONE_BIT_PER_PIXEL: 14,
  GAIN: 0.6,
  MOST_FALL: 4.0,
  MOST_RISE: 3.0,
  COMPLEXITY_WEIGHT: 0.5,
  LARGEST_COMPLEXITY_JUMP: 4,
};
export const SCALING = {
  SHORTEST_SIDE: 64,
  LEAST_BITS_PER_PIXEL: 0.012,
  GROWTH_MARGIN: 1.4,
};
export const SCENE_CHANGE = {
  JUMP: 2.0,
  SUDDEN_JUMP: 10.0,
  NOISE: 256,
  CUT_SHARE: 0.5,
  KEY_SHARE: 0.1,
  KEY_DISTANCE: 2,
};
export const SCROLL = {
  SAMPLED_LINES: 32,
  LEAST_PEAK: 5,
  LONGEST_SEARCHED: 2,
  LONGEST_SCROLL: 0.9,
};
export const SIZE_MODEL = {
  QP_PER_HALVING: 5.5,
  HIGHEST_QP: 75.0,
  QP_PER_MOTION_HALVING: 10,
  KEY_BLOCK_RATE: 32,
  FIRST_RATIOS: {"false": 0.8, "true": 0.65},
  FRAME_QP_PER_HALVING: {"false": 3.5, "true": 7.0},
  HEADER_BYTES: 8,
  AIM: 0.92,
  TOLERANCE: 0.04,
  MOST_SURVEYS: 6,
  FINEST_QP_STEP: 0.2,
  BRACKET_MARGIN: 0.15,
  STRIDE_GROWTH: 1.3,
  CALIBRATION_WEIGHT: 0.5,
  LARGEST_RATIO: 3,
  LEAST_CALIBRATING_BYTES: 100,
};
export const STREAM_ENCODER = {
  QP_FRACTIONS: 8,
  SAFE_GROWTH: 3,
  CHANGE_QP_OFFSET: -2,
};
export const PACKET = {
  MAX_STEP_CODE: 191,
  KEY: 128,
  TIMED: 64,
  SIDE_DATA: 32,
  STEP_OFFSETS: 16,
  DISTANCES: [3, 1, 2, 4],
};
export const SEND_WINDOW = {
  QUEUEING: 0.15,
  MOST_FPS: 60,
  RETRANSMISSION: 0.1,
  LONGEST_BACKLOG: 0.6,
  SLOW_SECONDS: 3.0,
  MESSAGE_RATE_SHARE: 0.8,
};
export const ENTROPY = {
  BYTES_PER_BLOCK: 2688,
};
export const LAYOUT = {
  BIT: 16,
  ATOMS: 64,
  MAX_BANKS: 16,
  BLOCK_TERMS: 384,
  SYMBOLS: 16,
  DENSITIES: 8,
  ATOM_UNIT: 4096,
  SHIFTS: 4,
  MAX_VECTOR: 4096,
  LOWEST_STEP_OFFSET: -8,
  MAX_TAP: 63,
  SOLVERS: ["omp", "mpgbp"],
  BANK_CONTEXT: 495,
  GAP_CONTEXT: 575,
};
export const TABLES = {
  TYPICAL_DENSITY: 2,
  HIGHEST_TYPICAL_RATE: 220,
};
export const RECORDS = {
  BLOCK_STATS: ["inter_error", "distortion", "variance", "base_error"],
  COST_CACHE_BYTES: 64,
  TERM_BYTES: 4,
  FLOAT_FIELDS: ["scale", "weight", "slope", "inverse_lambda", "skip_threshold"],
};
export const BASES = {
  COSINES: [[2896, 2896, 2896, 2896, 2896, 2896, 2896, 2896], [4017, 3406, 2276, 799, -799, -2276, -3406, -4017], [3784, 1567, -1567, -3784, -3784, -1567, 1567, 3784], [3406, -799, -4017, -2276, 2276, 4017, 799, -3406], [2896, -2896, -2896, 2896, 2896, -2896, -2896, 2896], [2276, -4017, 799, 3406, -3406, -799, 4017, -2276], [1567, -3784, 3784, -1567, -1567, 3784, -3784, 1567], [799, -2276, 3406, -4017, 4017, -3406, 2276, -799]],
  SCAN: [0, 1, 8, 16, 9, 2, 3, 10, 17, 24, 32, 25, 18, 11, 4, 5, 12, 19, 26, 33, 40, 48, 41, 34, 27, 20, 13, 6, 7, 14, 21, 28, 35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23, 30, 37, 44, 51, 58, 59, 52, 45, 38, 31, 39, 46, 53, 60, 61, 54, 47, 55, 62, 63],
};
export const PRESETS = {
  fast: {"speed": {"solver": 0, "banks": 2, "pursuits": 1, "least_gain": 250, "least_block_gain": 350, "both_layouts": 0, "intra_trials": 0, "intra_split_cost": 3000, "gradient_steps": 1, "sub_pel_rounds": 0, "early_exit": 1500, "full_pel_cost": 12000, "wide_search_cost": 20000, "split_cost": 16777216, "intra_floor": 5000, "intra_margin": 15, "skip_threshold": 1280, "still_ratio": 40, "filter_groups": 2}, "merge_passes": 0, "superblocks": [4], "qp_offset": -0.7, "new_picture_speed": {"solver": 0, "banks": 2, "pursuits": 1, "least_gain": 32, "least_block_gain": 350, "both_layouts": 0, "intra_trials": 0, "intra_split_cost": 3000, "gradient_steps": 1, "sub_pel_rounds": 0, "early_exit": 1500, "full_pel_cost": 12000, "wide_search_cost": 20000, "split_cost": 16777216, "intra_floor": 128, "intra_margin": 15, "skip_threshold": 144, "still_ratio": 40, "filter_groups": 2}},
  realtime: {"speed": {"solver": 0, "banks": 4, "pursuits": 2, "least_gain": 135, "least_block_gain": 160, "both_layouts": 0, "intra_trials": 1, "intra_split_cost": 1900, "gradient_steps": 2, "sub_pel_rounds": 0, "early_exit": 600, "full_pel_cost": 7000, "wide_search_cost": 13000, "split_cost": 4800, "intra_floor": 600, "intra_margin": 20, "skip_threshold": 448, "still_ratio": 20, "filter_groups": 2}, "merge_passes": 2, "superblocks": [2, 4, 8], "qp_offset": 0.4, "new_picture_speed": {"solver": 0, "banks": 4, "pursuits": 2, "least_gain": 32, "least_block_gain": 160, "both_layouts": 0, "intra_trials": 1, "intra_split_cost": 1900, "gradient_steps": 2, "sub_pel_rounds": 0, "early_exit": 600, "full_pel_cost": 7000, "wide_search_cost": 13000, "split_cost": 4800, "intra_floor": 128, "intra_margin": 20, "skip_threshold": 144, "still_ratio": 20, "filter_groups": 2}},
  quality: {"speed": {"solver": 0, "banks": 16, "pursuits": 6, "least_gain": 50, "least_block_gain": 30, "both_layouts": 160, "intra_trials": 3, "intra_split_cost": 0, "gradient_steps": 3, "sub_pel_rounds": 3, "early_exit": 100, "full_pel_cost": 400, "wide_search_cost": 3000, "split_cost": 800, "intra_floor": 0, "intra_margin": 30, "skip_threshold": 128, "still_ratio": 12, "filter_groups": 2}, "merge_passes": 6, "superblocks": [2, 4, 8], "qp_offset": 0.8, "new_picture_speed": {"solver": 0, "banks": 16, "pursuits": 6, "least_gain": 32, "least_block_gain": 30, "both_layouts": 160, "intra_trials": 3, "intra_split_cost": 0, "gradient_steps": 3, "sub_pel_rounds": 3, "early_exit": 100, "full_pel_cost": 400, "wide_search_cost": 3000, "split_cost": 800, "intra_floor": 0, "intra_margin": 30, "skip_threshold": 128, "still_ratio": 12, "filter_groups": 2}},
};
export const LADDER = [
  {"speed": {"solver": 0, "banks": 4, "pursuits": 2, "least_gain": 135, "least_block_gain": 160, "both_layouts": 0, "intra_trials": 1, "intra_split_cost": 1900, "gradient_steps": 2, "sub_pel_rounds": 0, "early_exit": 600, "full_pel_cost": 7000, "wide_search_cost": 13000, "split_cost": 4800, "intra_floor": 600, "intra_margin": 20, "skip_threshold": 448, "still_ratio": 20, "filter_groups": 2}, "merge_passes": 2, "superblocks": [2, 4, 8], "qp_offset": 0.4, "new_picture_speed": {"solver": 0, "banks": 4, "pursuits": 2, "least_gain": 32, "least_block_gain": 160, "both_layouts": 0, "intra_trials": 1, "intra_split_cost": 1900, "gradient_steps": 2, "sub_pel_rounds": 0, "early_exit": 600, "full_pel_cost": 7000, "wide_search_cost": 13000, "split_cost": 4800, "intra_floor": 128, "intra_margin": 20, "skip_threshold": 144, "still_ratio": 20, "filter_groups": 2}},
  {"speed": {"solver": 0, "banks": 2, "pursuits": 1, "least_gain": 250, "least_block_gain": 350, "both_layouts": 0, "intra_trials": 0, "intra_split_cost": 3000, "gradient_steps": 1, "sub_pel_rounds": 0, "early_exit": 1500, "full_pel_cost": 12000, "wide_search_cost": 20000, "split_cost": 16777216, "intra_floor": 5000, "intra_margin": 15, "skip_threshold": 1280, "still_ratio": 40, "filter_groups": 2}, "merge_passes": 0, "superblocks": [4], "qp_offset": -0.7, "new_picture_speed": {"solver": 0, "banks": 2, "pursuits": 1, "least_gain": 32, "least_block_gain": 350, "both_layouts": 0, "intra_trials": 0, "intra_split_cost": 3000, "gradient_steps": 1, "sub_pel_rounds": 0, "early_exit": 1500, "full_pel_cost": 12000, "wide_search_cost": 20000, "split_cost": 16777216, "intra_floor": 128, "intra_margin": 15, "skip_threshold": 144, "still_ratio": 40, "filter_groups": 2}},
  {"speed": {"solver": 0, "banks": 1, "pursuits": 1, "least_gain": 250, "least_block_gain": 500, "both_layouts": 0, "intra_trials": 0, "intra_split_cost": 16777216, "gradient_steps": 1, "sub_pel_rounds": 0, "early_exit": 2500, "full_pel_cost": 12000, "wide_search_cost": 20000, "split_cost": 16777216, "intra_floor": 8000, "intra_margin": 15, "skip_threshold": 2400, "still_ratio": 40, "filter_groups": 0}, "merge_passes": 0, "superblocks": [], "qp_offset": -1, "new_picture_speed": {"solver": 0, "banks": 1, "pursuits": 1, "least_gain": 32, "least_block_gain": 500, "both_layouts": 0, "intra_trials": 0, "intra_split_cost": 16777216, "gradient_steps": 1, "sub_pel_rounds": 0, "early_exit": 2500, "full_pel_cost": 12000, "wide_search_cost": 20000, "split_cost": 16777216, "intra_floor": 128, "intra_margin": 15, "skip_threshold": 144, "still_ratio": 40, "filter_groups": 0}},
];
