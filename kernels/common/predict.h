// A block's prediction from its vectors. The backend supplies the interpolation.
#pragma once
#include "types.h"

INLINE void predict_block(const FrameContext& fc, MotionScratch& s, const Block& block, int column,
                          int row, BlockSamples& samples) {
  if (!block.split) {
    if (!packed(block.vectors[0])) return load_block(fc, fc.reference, column, row, samples);
    predict_luma<16>(fc, s, column * 16, row * 16, block.vectors[0], samples.at);
    predict_chroma<8>(fc, s, column * 8, row * 8, block.vectors[0], samples.at + patch_offset(4));
    return;
  }
  for (int quarter = 0; quarter < 4; quarter++) {
    int x = (quarter & 1) * 4, y = (quarter >> 1) * 4;
    MotionVector v = block.vectors[quarter];
    predict_luma<8>(fc, s, column * 16 + 2 * x, row * 16 + 2 * y, v,
                    samples.at + patch_offset(quarter));
    predict_chroma<4>(fc, s, column * 8 + x, row * 8 + y, v,
                      samples.at + patch_offset(4) + y * 16 + x);
  }
}
