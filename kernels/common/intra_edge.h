// The decoded pixels around an intra area, and the directions that predict from them.
#pragma once
#include "formats.h"

// Directions turn from up-right, through up and left, to down-left.
constexpr int PLANAR = 0, DC = 1, VERTICAL = 5, FIRST_HORIZONTAL = 10, HORIZONTAL = 13, MODES = 16;

// Pixels along the edge per 32 pixels away from it, and 8192 over each negative slope.
TABLE i8 SLOPES[MODES] = {0, 0, 32, 16, 6, 0, -5, -12, -21, -32, -21, -12, -5, 0, 6, 16};
TABLE i16 RECIPROCALS[MODES] = {0, 0, 0, 0, 0, 0, 1638, 683, 390, 256, 390, 683, 1638, 0, 0, 0};

// A path up the left side, through the corner at CORNER, and along the top.
constexpr int CORNER = 32;
struct IntraEdge {
  u8 plain[2 * CORNER + 16], smooth[2 * CORNER + 16];
};

// An edge for an N x N block at (x, y), with stand-ins for what its slice or tile does not hold.
template <int N>
INLINE void load_border(const FrameContext& fc, const u8* plane, int column, int row, u8* border) {
  int stride = fc.columns * N;
  const u8* origin = plane + row * N * stride + column * N;
  bool top = row % fc.slice_rows != 0, left = !starts_tile(fc, column);
  u8 stand_in = top ? origin[-stride] : left ? origin[-1] : 128;
  u8* above = border + CORNER + 1;
  fill_samples<2 * N>(above, top ? origin[N - 1 - stride] : stand_in);
  if (top) copy_samples<N>(origin - stride, above);
  if (top && !starts_tile(fc, column + 1)) copy_samples<N>(origin - stride + N, above + N);
  fill_samples<2 * N>(border + CORNER - 2 * N, left ? origin[(N - 1) * stride - 1] : stand_in);
  if (left) each(N, [&](int i) { border[CORNER - 1 - i] = origin[i * stride - 1]; });
  if (leader()) border[CORNER] = top && left ? origin[-stride - 1] : stand_in;
  sync();
}

template <int N>
INLINE void smooth_edge(IntraEdge& edge) {
  const u8* p = edge.plain + CORNER - 2 * N;
  u8* out = edge.smooth + CORNER - 2 * N;
  smooth_line<4 * N>(p, out + 1);  // one too many, which the next lines put right
  if (leader()) {
    out[0] = p[0];
    out[4 * N] = p[4 * N];
  }
  sync();
}

template <int N>
INLINE void load_edge(const FrameContext& fc, const u8* plane, int column, int row,
                      IntraEdge& edge) {
  load_border<N>(fc, plane, column, row, edge.plain);
  smooth_edge<N>(edge);
}

// A luma quarter's edge, from the block's edge and the quarters already in `samples`.
INLINE void quarter_edge(const IntraEdge& outer, const BlockSamples& samples, int quarter,
                         IntraEdge& edge) {
  int x = (quarter & 1) * 8, y = (quarter >> 1) * 8;
  const u8* border = outer.plain + CORNER;
  u8* corner = edge.plain + CORNER;
  copy_samples<16>(y ? samples.at + 7 * 16 + x : border + 1 + x, corner + 1);
  if (quarter == 3) fill_samples<8>(corner + 9, samples.at[7 * 16 + 15]);
  if (x) {
    fill_samples<8>(corner - 16, samples.at[(y + 7) * 16 + 7]);
    each(8, [&](int i) { corner[-1 - i] = samples.at[(y + i) * 16 + 7]; });
  } else {
    copy_samples<16>(border - y - 16, corner - 16);
  }
  if (leader()) edge.plain[CORNER] = quarter == 3 ? samples.at[7 * 16 + 7] : border[x - y];
  sync();
  smooth_edge<8>(edge);
}

INLINE const u8* edge_for(const IntraEdge& edge, int mode) {
  return (mode == DC || mode == VERTICAL || mode == HORIZONTAL ? edge.plain : edge.smooth) + CORNER;
}

// Sample `i` of the side that a direction starts from; negative ones come round the corner.
INLINE int edge_sample(const u8* corner_pixel, int mode, int i, int limit) {
  if (i < 0) i = -min((-i * RECIPROCALS[mode] + 128) >> 8, limit);
  return corner_pixel[mode >= FIRST_HORIZONTAL ? -i : i];
}

// The modes left of and above a luma quarter; PLANAR where there is no intra block.
INLINE int luma_mode_pair(const Block& block, const Block* left, const Block* up, int quarter) {
  int a = quarter & 1           ? block.modes[quarter - 1]
          : left && left->intra ? left->modes[quarter + 1]
                                : PLANAR;
  int b = quarter & 2       ? block.modes[quarter - 2]
          : up && up->intra ? up->modes[quarter + 2]
                            : PLANAR;
  return a * MODES + b;
}
