// Finds the squares of blocks in which nothing has happened, before any search. They keep the zero
// vector and are skipped, so all that later stages do for them is a copy.
#pragma once
#include "motion_field.h"
#include "steps.h"

// Chroma has a finer step, and a colour cast is seen sooner than noise.
INLINE int weighted_error(int luma, int chroma) { return luma + 4 * chroma; }

// A block is still if its error is too small to code. In an upper tier it may also be about what
// the last frame of tier 0, with its finer step, chose to leave: that is noise, or lost detail. In
// tier 0 it may be exactly that, as on a screen, unless the step is finer than any tried lately.
INLINE bool is_still(const FrameContext& fc, int column, int row) {
  int index = row * fc.columns + column;
  if (packed(fc.blocks[index].vectors[0])) return false;
  BlockStats& stats = fc.stats[index];
  StillErrors errors = still_errors(fc, column, row);
  int error = weighted_error(errors.luma, errors.chroma);
  int excess = error - (stats.base_error >> 4) * fc.speed.still_ratio;
  float inverse_lambda = offset_quantiser(fc.luma, step_offset_of(fc, column, row)).inverse_lambda;
  bool is_settled = fc.tried_step && fc.luma.step >= fc.tried_step && error == stats.base_error;
  if (!is_settled && float(excess) * inverse_lambda >= fc.speed.skip_threshold) return false;
  BlockStats kept{errors.luma, errors.luma, errors.variance, fc.tier ? stats.base_error : error};
  sync();
  if (leader()) stats = kept;
  return true;
}

// The first vector is zero already, and a neighbour's search may be reading it.
INLINE void clear_but_first_vector(Block& block) {
  u32* words = reinterpret_cast<u32*>(&block);
#pragma unroll
  for (unsigned i = 1; i < sizeof block / 4; i++) words[i] = 0;
}

INLINE void mark_still_square(const FrameContext& fc, int left, int top) {
  int width = min(STILL_SIZE, fc.columns - left), height = min(STILL_SIZE, fc.rows - top);
  bool still = true;
  for (int row = top; row < top + height && still; row++)
    for (int column = left; column < left + width && still; column++)
      still = is_still(fc, column, row);
  for (int row = top; row < top + height; row++)
    each(width, [&](int i) {
      Block& block = fc.blocks[row * fc.columns + left + i];
      if (still) clear_but_first_vector(block);
      block.still = still;
    });
}
