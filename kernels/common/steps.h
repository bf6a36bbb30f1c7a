// A block's own quantiser step, which format 2 gives as an offset from the frame's.
#pragma once
#include "types.h"

constexpr int LOWEST_STEP_OFFSET = -8;
constexpr int MIN_STEP = 16, MAX_STEP = 31 << 11;  // those of step codes 0 and 191

// 256 * 2^(offset / 3), so that an offset of one is 2 qp.
TABLE i16 STEP_SCALES[16] = {40,  51,  64,  81,  102, 128, 161,  203,
                             256, 323, 406, 512, 645, 813, 1024, 1290};

INLINE int offset_step(int step, int offset) {
  return clamp((step * STEP_SCALES[offset - LOWEST_STEP_OFFSET] + 128) >> 8, MIN_STEP, MAX_STEP);
}

// Lambda goes with the square of the step, so the costs that are counted in steps stay as they are.
INLINE Quantiser offset_quantiser(const Quantiser& frame, int offset) {
  if (!offset) return frame;
  int step = offset_step(frame.step, offset);
  float ratio = float(frame.step) / float(step);
  return {step, frame.scale * ratio, frame.weight, frame.slope,
          frame.inverse_lambda * ratio * ratio};
}

// For thresholds and multipliers that are in proportion to the step.
INLINE int offset_threshold(int value, int offset) {
  return int(i64(value) * STEP_SCALES[offset - LOWEST_STEP_OFFSET] >> 8);
}

// A block without terms has no step of its own, and takes that of the other side.
INLINE int edge_step(int step, const Block& a, const Block& b) {
  int sum = a.step_offset + b.step_offset;
  if (!(a.step_offset | b.step_offset)) return step;
  return offset_step(step, has_terms(a) && has_terms(b) ? sum >> 1 : sum);
}
