// Quantiser steps: the frame's, and with STEP_OFFSETS a block's own, as an offset from it.
#pragma once
#include "contexts.h"

constexpr int MIN_STEP_OFFSET = -8, MAX_STEP_OFFSET = 7;  // an offset is one symbol of sixteen
constexpr int MAX_STEP_CODE = 191;
constexpr int MIN_STEP = 16, MAX_STEP = 31 << 11;  // those of the first and last codes

// Returns a step, in 32nds of a pixel value, from its one-byte code.
INLINE int step_of(int code) {
  code = clamp(code, 0, MAX_STEP_CODE);
  return (16 + code % 16) << code / 16;
}

// 256 * 2^(offset / 3), so that an offset of one is 2 qp.
TABLE i16 STEP_SCALES[16] = {40,  51,  64,  81,  102, 128, 161,  203,
                             256, 323, 406, 512, 645, 813, 1024, 1290};

INLINE int offset_step(int step, int offset) {
  return clamp((step * STEP_SCALES[offset - MIN_STEP_OFFSET] + 128) >> 8, MIN_STEP, MAX_STEP);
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

// The syntax: a difference, modulo 16, from the nearest earlier block that has terms. `left` and
// `up` may be null, and `last` is the offset of the slice's last such block. Returns the offset.
template <class Coder>
INLINE int code_step_offset(Coder& coder, int offset, const Block* left, const Block* up,
                            int last) {
  bool from_left = left && has_terms(*left);
  bool from_up = up && has_terms(*up);
  int predicted = from_left ? left->step_offset : from_up ? up->step_offset : last;
  int context = from_left + from_up + (from_left && from_up && up->step_offset != predicted);
  int difference = coder.symbol(STEP_CONTEXT + context, (offset - predicted) & 15);
  return ((predicted + difference - MIN_STEP_OFFSET) & 15) + MIN_STEP_OFFSET;
}
