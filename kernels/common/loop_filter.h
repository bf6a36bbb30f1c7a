// LOOP_FILTER: a second in-loop filter, against ringing and noise in luma. It is a nonlinear
// adaptive loop filter as in VVC: each 8x8 quarter is classed by the direction and activity of its
// Laplacians, and each class has a Wiener filter on clipped differences from the centre pixel.
// The filters are learned and stored in the dictionary. A frame sends only a gain for each group.
#pragma once
#include "contexts.h"
#include "steps.h"

constexpr int FILTER_REACH = 2;
constexpr int FILTER_PAIRS = 6;                // of opposite pixels, in a 5x5 diamond
constexpr int FILTER_TAPS = 2 * FILTER_PAIRS;  // each pair is clipped narrowly, and widely
constexpr int FILTER_DIRECTIONS = 5, FILTER_ACTIVITIES = 5;
constexpr int FILTER_CLASSES = FILTER_DIRECTIONS * FILTER_ACTIVITIES;
constexpr int UNIT_GAIN = 4, MAX_GAIN = 7;

// Down and across. The first four are also the Laplacians' directions.
TABLE i8 FILTER_OFFSETS[FILTER_PAIRS][2] = {{0, 1}, {1, 0}, {1, 1}, {1, -1}, {0, 2}, {2, 0}};

// Which filters a block gets, or -1. A skipped block that stands still is as it was filtered
// before.
INLINE int filter_group(const Block& block) {
  if (block.intra) return INTRA_GROUP;
  if (has_luma(block)) return CODED_GROUP;
  return block.split || packed(block.vectors[0]) ? MOVED_GROUP : -1;
}

// An encoder is `measuring`: it has no gains yet.
INLINE bool needs_corrections(const FrameContext& fc, int group, bool measuring) {
  return group >= 0 && (measuring ? group < fc.speed.filter_groups : fc.filter->gains[group] > 0);
}

// An eighth of the step, and five eighths. The limits keep the filter's sum within 16 bits.
INLINE int narrow_clip(int step) { return clamp((step + 128) >> 8, 1, 8); }
INLINE int wide_clip(int step) { return clamp((5 * step + 128) >> 8, 2, 32); }

// From a quarter's sums of absolute Laplacians over its odd lines, in FILTER_OFFSETS' order.
INLINE int filter_class(int across, int down, int falling, int rising, int step) {
  int axis_high = max(across, down) + 1, axis_low = min(across, down) + 1;
  int diagonal_high = max(falling, rising) + 1, diagonal_low = min(falling, rising) + 1;
  int axis = (2 * axis_high > 3 * axis_low) * (1 + (across > down));
  int diagonal = (2 * diagonal_high > 3 * diagonal_low) * (3 + (falling > rising));
  // Without a branch, which no processor could predict.
  int direction =
      diagonal + (axis_high * diagonal_low > diagonal_high * axis_low) * (axis - diagonal);
  // The mean Laplacian in octaves, from a sixteenth of the step.
  int activity = 0;
#pragma unroll
  for (int octave = 0; octave < FILTER_ACTIVITIES - 1; octave++)
    activity += (across + down) * 16 >= step << octave;
  return direction * FILTER_ACTIVITIES + activity;
}

INLINE const i16* filter_taps(const FrameContext& fc, int group, int filter_class) {
  return fc.filters + (group * FILTER_CLASSES + filter_class) * FILTER_TAPS;
}

// The least-squares gain, from the sums of correction times error and of correction squared.
// Corrections are in quarters of a pixel value.
INLINE int best_gain(i64 correlation, i64 energy) {
  if (correlation <= 0) return 0;
  return int(min<i64>((2 * 4 * UNIT_GAIN * correlation + energy) / (2 * energy), MAX_GAIN));
}

INLINE void choose_gains(FilterState& state) {
  for (int group = 0; group < FILTER_GROUPS; group++) {
    state.gains[group] = best_gain(state.sums[group][0], state.sums[group][1]);
    state.sums[group][0] = state.sums[group][1] = 0;
  }
}

// The syntax, with which the first slice starts. Returns false for a gain that is too large.
template <class Coder>
INLINE bool code_filter_gains(const FrameContext& fc, Coder& coder) {
  for (int group = 0; group < FILTER_GROUPS; group++) {
    int context = GAIN_CONTEXT + (fc.layer > 0) * FILTER_GROUPS + group;
    int gain = coder.symbol(context, Coder::READS ? 0 : fc.filter->gains[group]);
    if (gain > MAX_GAIN) return false;
    fc.filter->gains[group] = gain;
  }
  return true;
}
