// Moving samples in and out of pictures, and measuring their differences.
#pragma once
#include "simd.h"
// The estimates call the vector functions above.
#include "../common/estimates.h"

INLINE void load_luma(const FrameContext& fc, const FrameBuffer& from, int column, int row,
                      BlockSamples& samples) {
  long stride = fc.columns * 16;
  const u8* p = from.y + row * 16 * stride + column * 16;
  for (int y = 0; y < 16; y++) store(samples.at + y * 16, load<u8x16>(p + y * stride));
}

INLINE void load_block(const FrameContext& fc, const FrameBuffer& from, int column, int row,
                       BlockSamples& samples) {
  load_luma(fc, from, column, row, samples);
  long stride = fc.columns * 8;
  long at = row * 8 * stride + column * 8;
  const u8 *u = from.u + at, *v = from.v + at;
  for (int y = 0; y < 8; y++)
    store(samples.at + 256 + y * 16, load_halves(u + y * stride, v + y * stride));
}

INLINE void store_block(const FrameContext& fc, const FrameBuffer& to, int column, int row,
                        const BlockSamples& samples) {
  long stride = fc.columns * 8;
  long at = row * 8 * stride + column * 8;
  u8 *p = to.y + row * 32 * stride + column * 16, *u = to.u + at, *v = to.v + at;
  for (int y = 0; y < 16; y++) store(p + y * 2 * stride, load<u8x16>(samples.at + y * 16));
  for (int y = 0; y < 8; y++) {
    store(u + y * stride, load<u64>(samples.at + 256 + y * 16));
    store(v + y * stride, load<u64>(samples.at + 264 + y * 16));
  }
}

// Blocks span more lines than a processor's own prefetcher follows. So a picture is requested
// ahead, in memory order: the bytes that `count` blocks from the `first` would have if each were in
// one piece.
INLINE void prefetch_blocks(const FrameBuffer& picture, long first, int count, bool chroma) {
  for (int i = 0; i < count * 256; i += 64) __builtin_prefetch(picture.y + first * 256 + i, 0, 2);
  for (int i = 0; chroma && i < count * 64; i += 64) {
    __builtin_prefetch(picture.u + first * 64 + i, 0, 2);
    __builtin_prefetch(picture.v + first * 64 + i, 0, 2);
  }
}

INLINE void prefetch_block(const FrameContext& fc, const FrameBuffer& picture, int column,
                           int row) {
  long stride = fc.columns * 8;
  for (int y = 0; y < 16; y++)
    __builtin_prefetch(picture.y + 2 * ((row * 16 + y) * stride + column * 8), 0, 2);
  for (long y = 0, at = (row * stride + column) * 8; y < 8; y++, at += stride) {
    __builtin_prefetch(picture.u + at, 0, 2);
    __builtin_prefetch(picture.v + at, 0, 2);
  }
}

// Sixteen pixels of an N x N area: a whole line, or lines `i` and `i + 4`.
template <int N>
INLINE u8x16 load_line(const u8* p, long stride, int i) {
  return N == 16 ? load<u8x16>(p + i * stride) : load_halves(p + i * stride, p + (i + 4) * stride);
}

template <int N>
INLINE i16x16 line_difference(const u8* a, const u8* b, int i) {
  return widen(load_line<N>(a, 16, i)) - widen(load_line<N>(b, 16, i));
}

template <int N>
INLINE int squared_error(const u8* a, const u8* b) {
  i32x8 sum = 0;
  for (int i = 0; i < N * N / 16; i++) {
    i16x16 d = line_difference<N>(a, b, i);
    add_products(sum, d, d);
  }
  return total(sum);
}

// The sum of squares about the mean.
INLINE int variance(const u8* luma, long stride) {
  i32x8 squares = 0;
  i16x16 sums = 0;
  for (int y = 0; y < 16; y++) {
    i16x16 line = widen(load<u8x16>(luma + y * stride));
    add_products(squares, line, line);
    sums += line;
  }
  u32 sum = total(multiply_pairs(sums, i16x16(1)));
  return total(squares) - int(sum * sum >> 8);
}

INLINE int luma_variance(const BlockSamples& block) { return variance(block.at, 16); }

INLINE StillErrors still_errors(const FrameContext& fc, int column, int row) {
  const FrameBuffer &a = source_of(fc, row), &b = fc.reference;
  long stride = fc.columns * 8;
  long at = row * 32 * stride + column * 16, chroma_at = row * 8 * stride + column * 8;
  i32x8 luma = 0, chroma = 0;
#pragma unroll
  for (int y = 0; y < 16; y++) {
    long line = at + 2 * y * stride;
    i16x16 d = widen(load<u8x16>(a.y + line)) - widen(load<u8x16>(b.y + line));
    add_products(luma, d, d);
  }
#pragma unroll
  for (int y = 0; y < 8; y++) {
    long line = chroma_at + y * stride;
    i16x16 d =
        widen(load_halves(a.u + line, a.v + line)) - widen(load_halves(b.u + line, b.v + line));
    add_products(chroma, d, d);
  }
  return {total(luma), total(chroma), fc.layer ? 0 : variance(a.y + at, 2 * stride)};
}

// Copies `count` blocks of a row.
INLINE void copy_blocks(const FrameContext& fc, const FrameBuffer& original,
                        const FrameBuffer& duplicate, int column, int count, int row) {
  auto copy = [&](const u8* from, u8* to, int size) {
    long stride = fc.columns * size;
    long at = row * size * stride + column * size;
    for (int y = 0; y < size; y++, at += stride) {
      int x = 0;
#pragma nounroll
      for (; x + 32 <= count * size; x += 32)
        store(to + at + x, load<i16x16>(opaque(from) + at + x));
#pragma nounroll
      for (; x < count * size; x += 8) store(to + at + x, load<u64>(opaque(from) + at + x));
    }
  };
  copy(original.y, duplicate.y, 16);
  copy(original.u, duplicate.u, 8);
  copy(original.v, duplicate.v, 8);
}

INLINE PatchErrors patch_errors(const BlockSamples& a, const BlockSamples& b) {
  PatchErrors errors;
#pragma unroll
  for (int band = 0; band < 3; band++) {
    i32x8 sum = 0;
    for (int i = 0; i < 8; i++) {
      i16x16 d = line_difference<16>(a.at, b.at, band * 8 + i);
      add_products(sum, d, d);
    }
    sum += __builtin_shufflevector(sum, sum, 2, 3, 0, 1, 6, 7, 4, 5);
    sum += __builtin_shufflevector(sum, sum, 1, 0, 3, 2, 5, 4, 7, 6);
    errors.at[2 * band] = sum[0];
    errors.at[2 * band + 1] = sum[4];
  }
  return errors;
}

INLINE PatchSums patch_sums(const BlockSamples& block) {
  PatchSums sums;
#pragma unroll
  for (int band = 0; band < 3; band++) {
    i16x16 columns = 0;
    for (int i = 0; i < 8; i++) columns += widen(load<u8x16>(block.at + band * 128 + i * 16));
    sums.at[2 * band] = total(low_half(columns));
    sums.at[2 * band + 1] = total(high_half(columns));
  }
  return sums;
}

// Gathers the sums and squares of an N x N residual, a load_line at a time, for energy_cost.
template <int N>
struct Moments {
  // Of the upper eight lines, and of the lower eight.
  i16x16 sums[2] = {};
  i32x8 squares[2] = {};

  INLINE void add(int line, i16x16 residual) {
    sums[line / 8] += residual;
    add_products(squares[line / 8], residual, residual);
  }

  INLINE int cost(float inverse_lambda) const {
    // Each half holds the squares of a patch and of the one below it, then their sums.
    i16x16 ones = 1;
    i32x8 both = add_pairs(add_pairs(squares[0], squares[1]),
                           add_pairs(multiply_pairs(sums[0], ones), multiply_pairs(sums[1], ones)));
    if (N == 8) both += joined(both.hi, both.lo);
    i32x8 means = __builtin_shufflevector(both, both, 2, 3, 2, 3, 6, 7, 6, 7);
    means = means * means >> 6;
    i32x8 energies = __builtin_shufflevector(both - means, means, 0, 1, 10, 11, 4, 5, 14, 15);
    f32x8 knees{AC_KNEE, AC_KNEE, DC_KNEE, DC_KNEE, AC_KNEE, AC_KNEE, DC_KNEE, DC_KNEE};
    i32x8 costs = convert<i32x8>(energy_cost(convert<f32x8>(energies), knees, inverse_lambda));
    return N == 16 ? total(costs) - 4 * KNEE_OFFSET : costs[0] + costs[2] - KNEE_OFFSET;
  }
};

template <int N>
INLINE int residual_cost(const u8* source, const u8* prediction, float inverse_lambda) {
  Moments<N> moments;
#pragma unroll
  for (int i = 0; i < N * N / 16; i++) moments.add(i, line_difference<N>(source, prediction, i));
  return moments.cost(inverse_lambda);
}

// Each row of blocks owns a stretch of the term list, with room to be coded twice.
INLINE u32 reserve_terms(const FrameContext& fc, int row, int count) {
  u32 first = row * fc.columns * 2 * BLOCK_TERMS + fc.cursors[row];
  fc.cursors[row] += count;
  return first;
}
