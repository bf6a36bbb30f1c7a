// A block's prediction from its vectors. The backend supplies the interpolation.
#pragma once
#include "types.h"

INLINE void predict_block(const Job& job, MotionSpace& s, const Block& block, int column, int row,
                          Tile& tile) {
  if (!block.split) {
    if (!packed(block.vectors[0])) return load_tile(job, job.reference, column, row, tile);
    predict_luma<16>(job, s, column * 16, row * 16, block.vectors[0], tile.at);
    predict_chroma<8>(job, s, column * 8, row * 8, block.vectors[0], tile.at + corner(4));
    return;
  }
  for (int quarter = 0; quarter < 4; quarter++) {
    int x = (quarter & 1) * 4, y = (quarter >> 1) * 4;
    Vector v = block.vectors[quarter];
    predict_luma<8>(job, s, column * 16 + 2 * x, row * 16 + 2 * y, v, tile.at + corner(quarter));
    predict_chroma<4>(job, s, column * 8 + x, row * 8 + y, v, tile.at + corner(4) + y * 16 + x);
  }
}
