// Measures the blocks to which light compensation is fitted.
#pragma once
#include "predict.h"
#include "search.h"

struct LightScratch {
  BlockSamples source, prediction;
  MotionScratch motion;
};

struct BlockPlace {
  int column, row;
};

// Rows are taken evenly, and columns by the golden ratio, which leaves no large gap.
INLINE BlockPlace sampled_block(const FrameContext& fc, int sample, int samples) {
  constexpr u32 GOLDEN = 40503;
  return {int((sample * GOLDEN & 0xFFFF) * fc.columns >> 16), sample * fc.rows / samples};
}

// The search has yet to run, so the block is taken to have kept its speed. A whole pixel of chroma
// is near enough for a mean, and needs no interpolation.
INLINE void sample_block(const FrameContext& fc, LightScratch& s, int sample, int samples) {
  auto [column, row] = sampled_block(fc, sample, samples);
  MotionVector v = extrapolated(fc, row * fc.columns + column);
  Block block;
  set_motion(block, {i16((v.x + 2) & ~3), i16((v.y + 2) & ~3)});
  load_block(fc, source_of(fc, row), column, row, s.source);
  predict_block(fc, s.motion, block, column, row, s.prediction);
  LightSample taken{patch_sums(s.source), patch_sums(s.prediction),
                    patch_errors(s.source, s.prediction)};
  if (leader()) fc.light_samples[sample] = taken;
}
