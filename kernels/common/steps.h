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
  Quantiser q = frame;
  q.step = step;
  q.scale *= ratio;
  q.inverse_lambda = frame.inverse_lambda * ratio * ratio;
  q.sixteenths = int(min(q.scale * 131072.0f, 32767.0f));
  return q;
}

INLINE int step_offset_of(const FrameContext& fc, int column, int row) {
  return fc.has_step_offsets ? fc.step_offsets[row * fc.columns + column] : 0;
}

// A block without terms has no step of its own, and takes that of the other side.
INLINE int edge_step(int step, const Block& a, const Block& b) {
  int sum = a.step_offset + b.step_offset;
  if (!(a.step_offset | b.step_offset)) return step;
  return offset_step(step, has_terms(a) && has_terms(b) ? sum >> 1 : sum);
}
