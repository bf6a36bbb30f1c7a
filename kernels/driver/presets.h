// The presets: how hard each one searches. Costs are in sixteenths of a bit.
//
// All settings were tuned together on the training clips, by regression over random perturbations.
// Each preset has a price of speed in bits: a tenth less time is worth 0.3% to `quality`, 1.5% to
// `realtime` and 6% to `fast`.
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
      .banks = 12,
      .pursuits = 4,
      .pursuit_margin = 150,
      .learned_gain = 50,
      .min_gain = by(30, 50, 50),
      .min_block_gain = 30,
      .both_layouts = 120,
      .intra_trials = 3,
      .intra_split_cost = 200,
      .gradient_steps = 3,
      .sub_pel_rounds = 2,
      .early_exit = 100,
      .full_pel_cost = 600,
      .wide_search_cost = 3000,
      .split_cost = 800,
      .background_cost = 200,
      .intra_floor = 100,
      .intra_margin = 30,
      .skip_threshold = 130,
      .still_ratio = by(0, 0, 12),
      .skip_ratio = by(0, 0, 5),
      .merge_passes = 5,
      .superblocks = 14,
      .filter_groups = 2,
  };
}

constexpr SpeedSettings realtime(ByType by) {
  return {
      .banks = 4,
      .pursuits = 2,
      .pursuit_margin = 60,
      .learned_gain = 150,
      .min_gain = by(30, 140, 140),
      .min_block_gain = 160,
      .both_layouts = 40,
      .intra_trials = 1,
      .intra_split_cost = 1900,
      .gradient_steps = 2,
      .early_exit = 600,
      .full_pel_cost = 7000,
      .wide_search_cost = 13000,
      .split_cost = 4800,
      .background_cost = 400,
      .intra_floor = by(130, 600, 600),
      .intra_margin = 24,
      .skip_threshold = by(140, 450, 450),
      .still_ratio = by(0, 0, 20),
      .skip_ratio = by(0, 0, 10),
      .merge_passes = 2,
      .superblocks = 14,
      .filter_groups = 2,
  };
}

constexpr SpeedSettings fast(ByType by) {
  return {
      .banks = 2,
      .pursuits = 1,
      .pursuit_margin = 20,
      .learned_gain = 2000,
      .min_gain = by(30, 250, 250),
      .min_block_gain = 350,
      .both_layouts = 10,
      .intra_split_cost = 3000,
      .gradient_steps = 1,
      .early_exit = 1500,
      .full_pel_cost = 12000,
      .wide_search_cost = 20000,
      .split_cost = 30000,
      .background_cost = 1500,
      .intra_floor = by(130, 5000, 5000),
      .intra_margin = 15,
      .skip_threshold = by(140, 1300, 1300),
      .still_ratio = by(0, 0, 40),
      .skip_ratio = by(0, 0, 22),
      .superblocks = 4,
      .filter_groups = 2,
  };
}

// For a live stream that `fast` cannot keep up with. Its worse pictures beat dropped ones.
constexpr SpeedSettings least_effort(ByType by) {
  SpeedSettings speed = fast(by);
  speed.banks = 1;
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
