// The presets: how hard each one searches. Costs are in sixteenths of a bit.
//
// `realtime` and `fast` were tuned on the training clips, by regression over random perturbations.
// Each preset has a price of speed in bits: a tenth less time is worth about 0.3% to `quality`, 3%
// to `realtime` and 10% to `fast`.
#pragma once
#include "../common/types.h"

// A new picture is a key frame or a changed one. Intra prediction spreads what it leaves uncoded.
enum FrameType { NEW_PICTURE, BASE_TIER, UPPER_TIER, FRAME_TYPES };

struct Preset {
  SpeedSettings speeds[FRAME_TYPES];
  double qp_offset;  // keeps quality at a given qp alike between presets
};

constexpr int NEVER = 1 << 24;

// Picks a setting's value for one type of frame.
struct ByType {
  FrameType type;
  constexpr int operator()(int new_picture, int base_tier, int upper_tier) const {
    return type == NEW_PICTURE ? new_picture : type == BASE_TIER ? base_tier : upper_tier;
  }
};

constexpr SpeedSettings quality(ByType by) {
  return {
      .banks = by(16, 16, 12),
      .pursuits = by(5, 5, 4),
      .pursuit_margin = 150,
      .learned_gain = 50,
      .min_gain = by(30, 50, 50),
      .min_block_gain = 30,
      .both_layouts = 160,
      .intra_trials = 3,
      .intra_split_cost = 200,
      .light_samples = MAX_LIGHT_SAMPLES,
      .gradient_steps = 3,
      .sub_pel_rounds = 2,
      .early_exit = 60,
      .full_pel_cost = 400,
      .wide_search_cost = 3000,
      .split_cost = 600,
      .background_cost = by(400, 200, 200),
      .intra_floor = 100,
      .intra_margin = 30,
      .skip_threshold = 130,
      .still_ratio = by(0, 0, 10),
      .skip_ratio = by(0, 0, 8),
      .merge_passes = 5,
      .superblocks = 14,
      .coarse_planes = 3,
      .filter_groups = by(2, 3, 2),
  };
}

constexpr SpeedSettings realtime(ByType by) {
  return {
      .banks = by(3, 3, 2),
      .pursuits = 2,
      .pursuit_margin = by(45, 40, 45),
      .learned_gain = by(360, 260, 660),
      .min_gain = by(40, 140, 170),
      .min_block_gain = by(230, 190, 210),
      .both_layouts = by(25, 35, 30),
      .intra_trials = 1,
      .intra_split_cost = by(1200, 3200, 1700),
      .light_samples = 128,
      .gradient_steps = 2,
      .early_exit = by(760, 870, 1300),
      .full_pel_cost = by(8400, 10000, 8300),
      .wide_search_cost = by(13000, 12000, 17000),
      .split_cost = by(8900, 7200, 8100),
      .background_cost = by(770, 2000, 680),
      .intra_floor = by(140, 540, 1300),
      .intra_margin = by(21, 22, 22),
      .skip_threshold = by(140, 890, 720),
      .still_ratio = by(0, 0, 29),
      .skip_ratio = by(0, 0, 15),
      .merge_passes = by(2, 3, 3),
      .superblocks = 14,
      .coarse_planes = by(3, 3, 1),
      .filter_groups = by(2, 3, 2),
  };
}

constexpr SpeedSettings fast(ByType by) {
  return {
      .banks = 1,
      .pursuits = 1,
      .min_gain = by(60, 230, 250),
      .min_block_gain = by(330, 400, 350),
      .intra_split_cost = by(2400, 3400, 2800),
      .light_samples = 64,
      .gradient_steps = by(1, 2, 2),
      .early_exit = by(1400, 1700, 4100),
      .full_pel_cost = by(12000, 26000, 20000),
      .wide_search_cost = by(20000, 20000, 27000),
      .split_cost = by(30000, 19000, 30000),
      .background_cost = by(2600, 6700, 1300),
      .intra_floor = by(110, 2100, 3600),
      .intra_margin = by(9, 18, 15),
      .skip_threshold = by(140, 1800, 2400),
      .still_ratio = by(0, 0, 64),
      .skip_ratio = by(0, 0, 40),
      .merge_passes = by(0, 2, 0),
      .superblocks = by(4, 4, 6),
      .coarse_planes = by(3, 3, 1),
      .filter_groups = by(2, 2, 0),
  };
}

// For a live stream that `fast` cannot keep up with. Its worse pictures beat dropped ones.
constexpr SpeedSettings least_effort(ByType by) {
  SpeedSettings speed = fast(by);
  speed.min_block_gain *= 2;
  speed.intra_split_cost = NEVER;
  speed.early_exit *= 2;
  speed.skip_threshold *= by(1, 2, 2);
  speed.merge_passes = speed.superblocks = speed.filter_groups = 0;
  return speed;
}

constexpr Preset preset_of(SpeedSettings (*settings)(ByType), double qp_offset) {
  return {{settings({NEW_PICTURE}), settings({BASE_TIER}), settings({UPPER_TIER})}, qp_offset};
}

// By falling effort.
constexpr Preset PRESETS[] = {preset_of(quality, 0.8), preset_of(realtime, 0.4),
                              preset_of(fast, -0.7), preset_of(least_effort, -1)};
