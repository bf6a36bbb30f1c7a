// LONG_TERM_REFERENCE: a second picture to predict from, which holds each block as it was when it
// last stood still. What a moving object uncovers is then known already. One vector beyond the
// search's range names it, so merging and deblocking treat it like any other motion.
#pragma once
#include "formats.h"

INLINE MotionVector background_vector() { return {MAX_VECTOR + 1, 0}; }

// How far an area has moved.
INLINE MotionVector displacement(MotionVector v) {
  return v == background_vector() ? MotionVector{0, 0} : v;
}

// The picture that a vector points into, and the displacement in it.
struct Origin {
  const FrameBuffer& picture;
  MotionVector v;
};

INLINE Origin origin_of(const FrameContext& fc, MotionVector v) {
  if (v == background_vector() && fc.tools & LONG_TERM_REFERENCE) return {fc.background, {0, 0}};
  return {fc.reference, v};
}

// Whether a block of the base layer enters the background. All of a key frame's do.
INLINE bool is_background(const Block& block) {
  return !(block.intra | block.split | packed(block.vectors[0])) && !has_luma(block);
}
