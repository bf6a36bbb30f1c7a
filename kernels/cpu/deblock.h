// Deblocking of a row of blocks, sixteen lines at a time.
#pragma once
#include "simd.h"
// The filter calls the vector functions above.
#include "../common/deblock_filter.h"

// Filters two segments of eight lines, whose first pixels after the edge are `a` and `b`.
template <bool VERTICAL_EDGE>
ROUTINE void filter_segments(u8* a, u8* b, long stride, int tc_a, int tc_b, int beta) {
  u8x16 lines[8];
#pragma unroll
  for (int i = 0; i < 8; i++) {
    if (VERTICAL_EDGE) {
      const u8* p = (i < 4 ? a : b) + (i & 3) * 2 * stride - 4;
      lines[i] = load_halves(p, p + stride);
    } else {
      lines[i] = load_halves(a + (i - 4) * stride, b + (i - 4) * stride);
    }
  }
  if (VERTICAL_EDGE) shuffle_bytes<8, 4>(lines);
  i16x16 p[8];
#pragma unroll
  for (int i = 0; i < 8; i++) p[i] = widen(lines[i]);
  filter_edge(p, joined(i16x8(i16(tc_a)), i16x8(i16(tc_b))), i16x16(i16(beta)));
#pragma unroll
  for (int i = 1; i < 7; i++) lines[i] = narrow(p[i]);
  if (VERTICAL_EDGE) shuffle_bytes<8, 3>(lines);
#pragma unroll
  for (int i = 0; i < 8; i++) {
    if (VERTICAL_EDGE) {
      u8* to = (i < 4 ? a : b) + (i & 3) * 2 * stride - 4;
      store_halves(to, to + stride, lines[i]);
    } else if (i > 0 && i < 7) {
      store_halves(a + (i - 4) * stride, b + (i - 4) * stride, lines[i]);
    }
  }
}

class Deblocker {
 public:
  explicit Deblocker(const FrameContext& fc) : fc(fc) {}

  // Filters a row's vertical edges, then its horizontal ones; the top one only `with_top`.
  void row(int row, bool with_top) const {
    const Block* blocks = fc.blocks + row * fc.columns;
    for (int column = 0; column < fc.columns; column++) {
      if (column) outer<true>(blocks[column - 1], blocks[column], column, row);
      inner<true>(blocks[column], column, row);
    }
    for (int column = 0; column < fc.columns; column++) inner<false>(blocks[column], column, row);
    if (with_top) top(row);
  }

  // The vertical edges of this row and the one above must be done.
  void top(int row) const {
    const Block* blocks = fc.blocks + row * fc.columns;
    for (int column = 0; column < fc.columns; column++)
      outer<false>(blocks[column - fc.columns], blocks[column], column, row);
  }

 private:
  const FrameContext& fc;

  // Whether a block has atoms, is intra or is split: those fields lie side by side.
  static INLINE bool has_detail(const Block& b) { return load<u64>(b.counts); }

  template <bool VERTICAL_EDGE>
  INLINE void luma(const Block& before, const Block& after, int column, int row, int offset) const {
    constexpr int ACROSS = VERTICAL_EDGE ? 1 : 2, ALONG = 3 - ACROSS;
    int p = offset ? 0 : ACROSS, q = ACROSS - p;
    int step = edge_step(fc.luma.step, before, after);
    int first = edge_tc(fc, step, luma_strength(before, p, after, q));
    int second = edge_tc(fc, step, luma_strength(before, p + ALONG, after, q + ALONG));
    if (!(first | second)) return;
    long stride = fc.columns * 16;
    u8* at =
        fc.recon.y + row * 16 * stride + column * 16 + (VERTICAL_EDGE ? offset : offset * stride);
    filter_segments<VERTICAL_EDGE>(at, at + (VERTICAL_EDGE ? 8 * stride : 8), stride, first, second,
                                   edge_beta(step));
  }

  template <bool VERTICAL_EDGE>
  INLINE void inner(const Block& block, int column, int row) const {
    if (has_detail(block) && !block.large) luma<VERTICAL_EDGE>(block, block, column, row, 8);
  }

  template <bool VERTICAL_EDGE>
  INLINE void outer(const Block& before, const Block& after, int column, int row) const {
    if (!has_detail(before) && !has_detail(after) && before.vectors[0] == after.vectors[0]) return;
    luma<VERTICAL_EDGE>(before, after, column, row, 0);
    int step = edge_step(fc.chroma.step, before, after);
    int u = edge_tc(fc, step, chroma_strength(before, after, 4));
    int v = edge_tc(fc, step, chroma_strength(before, after, 5));
    long stride = fc.columns * 8;
    long at = row * 8 * stride + column * 8;
    if (u | v)
      filter_segments<VERTICAL_EDGE>(fc.recon.u + at, fc.recon.v + at, stride, u, v,
                                     edge_beta(step));
  }
};
