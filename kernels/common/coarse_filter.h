// The coarse layer's arithmetic, for one pixel or many side by side. coarse.h explains the layer.
#pragma once
#include "types.h"

constexpr int COARSE_SIDE = CELLS * CELL;
constexpr int FLAT = 128;  // a cell of zero, where it is kept as a pixel

// From the sum of a cell's errors to their mean, in eighths, as a pixel.
template <class T>
INLINE T cell_error(T sum) {
  return clamp(FLAT + ((sum + 4) >> 3), T(0), T(255));
}

// A patch's cells, with one more all round.
constexpr int WINDOW_CELLS = CELLS + 2;
struct CoarseWindow {
  i8 cells[WINDOW_CELLS * WINDOW_CELLS];
};

// A patch's pixels, as far as its plane holds them.
struct CoarseArea {
  u8* plane;
  int stride, lines;
  int left, top, width, height;

  INLINE u8* line(int y) const { return plane + i64(top + y) * stride + left; }
};

// Down and across. No straight line through a pixel meets more than two of them.
constexpr int DEBAND_REACH = 2;
TABLE i8 DEBAND_OFFSETS[4][2] = {{1, 2}, {2, -1}, {-1, -2}, {-2, 1}};

// A pixel is flat if none of its four neighbours differs by more. Fine steps keep real texture.
INLINE int deband_limit(int step) { return min(step >> 7, 2); }

// What is added to a pixel. `cells` is their interpolation, in 2048ths of a pixel value, and
// `differences` sums a flat pixel's neighbours' differences from it, which count 3/16 each.
template <class T>
INLINE T coarse_change(T cells, T differences) {
  return multiply_q15((cells >> 2) + differences * 96, 64);
}
