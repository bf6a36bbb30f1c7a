// The presets: how hard each one searches. They were tuned by BD-rate and speed on the training
// clips, with a fixed price of speed in bits for each. Costs are in sixteenths of a bit.
#pragma once
#include "../common/types.h"

struct Preset {
  SpeedSettings speed;
  int merge_passes;  // of merge refinement, each over half of the blocks
  int superblocks;   // the sum of the sizes, in blocks, of the squares that then try one vector
  double qp_offset;  // keeps quality at a given qp alike between presets
};

constexpr int NEVER = 1 << 24;

constexpr Preset QUALITY = {
    .speed = {.banks = 16,
              .pursuits = 6,
              .min_gain = 50,
              .min_block_gain = 30,
              .both_layouts = 160,  // 10 bits, about the error of the estimates
              .intra_trials = 3,
              .gradient_steps = 3,
              .sub_pel_rounds = 3,
              .early_exit = 100,
              .full_pel_cost = 400,
              .wide_search_cost = 3000,
              .split_cost = 800,
              .intra_margin = 30,
              .skip_threshold = 8 * BIT,
              .still_ratio = 12,
              .filter_groups = 2},
    .merge_passes = 6,
    .superblocks = 2 + 4 + 8,
    .qp_offset = 0.8};

constexpr Preset REALTIME = {
    .speed = {.banks = 4,  // the rest are seldom the best, and each costs a 64x64 product
              .pursuits = 2,
              .min_gain = 135,  // a little over the rate of one atom
              .min_block_gain = 160,
              .both_layouts = 40,
              .intra_trials = 1,
              .intra_split_cost = 1900,
              .gradient_steps = 2,
              .early_exit = 600,
              .full_pel_cost = 7000,
              .wide_search_cost = 13000,
              .split_cost = 4800,
              .intra_floor = 600,
              .intra_margin = 24,  // over 16, since the test tries three modes and no quarters
              .skip_threshold = 28 * BIT,
              .still_ratio = 20,
              .filter_groups = 2},  // the moved blocks are most of the work, and save nothing
    .merge_passes = 2,
    .superblocks = 2 + 4 + 8,
    .qp_offset = 0.4};

constexpr Preset FAST = {.speed = {.banks = 2,  // the DCT and the likeliest learned bank
                                   .pursuits = 1,
                                   .min_gain = 250,
                                   .min_block_gain = 350,
                                   .intra_split_cost = 3000,
                                   .gradient_steps = 1,
                                   .early_exit = 1500,
                                   .full_pel_cost = 12000,
                                   .wide_search_cost = 20000,
                                   .split_cost = NEVER,  // quarters double the search's time
                                   .intra_floor = 5000,
                                   .intra_margin = 15,
                                   .skip_threshold = 80 * BIT,
                                   .still_ratio = 40,
                                   .filter_groups = 2},
                         .superblocks = 4,
                         .qp_offset = -0.7};

// For a live stream that FAST cannot keep up with. Its worse pictures beat dropped ones.
constexpr Preset least_effort() {
  Preset preset = {.speed = FAST.speed, .qp_offset = -1};
  preset.speed.banks = 1;
  preset.speed.min_block_gain = 500;
  preset.speed.intra_split_cost = NEVER;
  preset.speed.intra_floor = 8000;
  preset.speed.early_exit = 2500;
  preset.speed.skip_threshold = 150 * BIT;
  preset.speed.filter_groups = 0;
  return preset;
}

// By falling effort.
constexpr Preset PRESETS[] = {QUALITY, REALTIME, FAST, least_effort()};

// For key frames and cuts. Intra prediction spreads what is left uncoded, as a colour cast.
INLINE Preset for_new_picture(Preset preset) {
  SpeedSettings& speed = preset.speed;
  speed.skip_threshold = min<float>(speed.skip_threshold, 9 * BIT);
  speed.min_gain = min(speed.min_gain, 2 * BIT);
  speed.intra_floor = min(speed.intra_floor, 8 * BIT);
  return preset;
}
