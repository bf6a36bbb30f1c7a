// Deblocking of a row of blocks, sixteen lines at a time.
#pragma once
#include "simd.h"
// The filter calls the vector functions above.
#include "../common/seam.h"

// Filters two stretches of eight lines, whose first pixels after the seam are `a` and `b`.
template <bool UPRIGHT>
ROUTINE void filter_stretches(u8* a, u8* b, long stride, int limit_a, int limit_b, int roughness) {
  u8x16 lines[8];
#pragma unroll
  for (int i = 0; i < 8; i++) {
    if (UPRIGHT) {
      const u8* p = (i < 4 ? a : b) + (i & 3) * 2 * stride - 4;
      lines[i] = load_halves(p, p + stride);
    } else {
      lines[i] = load_halves(a + (i - 4) * stride, b + (i - 4) * stride);
    }
  }
  if (UPRIGHT) shuffle_bytes<8, 4>(lines);
  i16x16 p[8];
#pragma unroll
  for (int i = 0; i < 8; i++) p[i] = widen(lines[i]);
  filter_seam(p, joined(i16x8(i16(limit_a)), i16x8(i16(limit_b))), i16x16(i16(roughness)));
#pragma unroll
  for (int i = 1; i < 7; i++) lines[i] = narrow(p[i]);
  if (UPRIGHT) shuffle_bytes<8, 3>(lines);
#pragma unroll
  for (int i = 0; i < 8; i++) {
    if (UPRIGHT) {
      u8* to = (i < 4 ? a : b) + (i & 3) * 2 * stride - 4;
      store_halves(to, to + stride, lines[i]);
    } else if (i > 0 && i < 7) {
      store_halves(a + (i - 4) * stride, b + (i - 4) * stride, lines[i]);
    }
  }
}

class Deblocker {
 public:
  explicit Deblocker(const Job& job) : job(job) {
    for (int strength = 0; strength < 4; strength++) {
      luma_limits[strength] = seam_limit(job.luma.step, strength);
      chroma_limits[strength] = seam_limit(job.chroma.step, strength);
    }
  }

  // Filters a row's upright seams, then its level ones; the top one only `with_top`.
  void row(int row, bool with_top) const {
    const Block* blocks = job.blocks + row * job.columns;
    for (int column = 0; column < job.columns; column++) {
      if (column) outer<true>(blocks[column - 1], blocks[column], column, row);
      inner<true>(blocks[column], column, row);
    }
    for (int column = 0; column < job.columns; column++) inner<false>(blocks[column], column, row);
    if (with_top) top(row);
  }

  // The upright seams of this row and the one above must be done.
  void top(int row) const {
    const Block* blocks = job.blocks + row * job.columns;
    for (int column = 0; column < job.columns; column++)
      outer<false>(blocks[column - job.columns], blocks[column], column, row);
  }

 private:
  const Job& job;
  int luma_limits[4], chroma_limits[4];

  // Whether a block has atoms, is intra or is split: those fields lie side by side.
  static INLINE bool busy(const Block& b) { return load<u64>(b.counts); }

  template <bool UPRIGHT>
  INLINE void luma(const Block& before, const Block& after, int column, int row, int offset) const {
    constexpr int ACROSS = UPRIGHT ? 1 : 2, ALONG = 3 - ACROSS;
    int p = offset ? 0 : ACROSS, q = ACROSS - p;
    int first = luma_limits[luma_strength(before, p, after, q)];
    int second = luma_limits[luma_strength(before, p + ALONG, after, q + ALONG)];
    if (!(first | second)) return;
    long stride = job.columns * 16;
    u8* at = job.picture.y + row * 16 * stride + column * 16 + (UPRIGHT ? offset : offset * stride);
    filter_stretches<UPRIGHT>(at, at + (UPRIGHT ? 8 * stride : 8), stride, first, second,
                              seam_roughness(job.luma.step));
  }

  template <bool UPRIGHT>
  INLINE void inner(const Block& block, int column, int row) const {
    if (busy(block) && !block.large) luma<UPRIGHT>(block, block, column, row, 8);
  }

  template <bool UPRIGHT>
  INLINE void outer(const Block& before, const Block& after, int column, int row) const {
    if (!busy(before) && !busy(after) && before.vectors[0] == after.vectors[0]) return;
    luma<UPRIGHT>(before, after, column, row, 0);
    int u = chroma_limits[chroma_strength(before, after, 4)],
        v = chroma_limits[chroma_strength(before, after, 5)];
    long stride = job.columns * 8, at = row * 8 * stride + column * 8;
    if (u | v)
      filter_stretches<UPRIGHT>(job.picture.u + at, job.picture.v + at, stride, u, v,
                                seam_roughness(job.chroma.step));
  }
};
