// Moving samples in and out of pictures, and measuring their differences.
#pragma once
#include "simd.h"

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

// Blocks span more lines than a processor's own prefetcher follows. So while a block is worked
// on, its share of the lines of the row below is requested, in memory order.
INLINE void prefetch_below(const FrameContext& fc, const u8* plane, int size, int column, int row,
                           int blocks = 1) {
  const u8* at = plane + (long(min(row + 1, fc.rows - 1)) * fc.columns + column) * size * size;
  for (int i = 0; i < blocks * size * size; i += 64) __builtin_prefetch(at + i, 0, 2);
}

INLINE void prefetch_below(const FrameContext& fc, const FrameBuffer& picture, int column,
                           int row) {
  prefetch_below(fc, picture.y, 16, column, row);
  prefetch_below(fc, picture.u, 8, column, row);
  prefetch_below(fc, picture.v, 8, column, row);
}

INLINE void copy_luma(const BlockSamples& from, BlockSamples& to) {
  __builtin_memcpy(to.at, from.at, 256);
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
    sum += multiply_pairs(d, d);
  }
  return total(sum);
}

// The sum of squares about the mean.
INLINE int luma_variance(const BlockSamples& block) {
  i32x8 squares = 0;
  i32x4 sums = 0;
  for (int y = 0; y < 16; y++) {
    u8x16 line = load<u8x16>(block.at + 16 * y);
    squares += multiply_pairs(widen(line), widen(line));
    sums += differences(line, u8x16(0));
  }
  u32 sum = total(sums);
  return total(squares) - int(sum * sum >> 8);
}

INLINE PatchErrors patch_errors(const BlockSamples& a, const BlockSamples& b) {
  PatchErrors errors;
#pragma unroll
  for (int band = 0; band < 3; band++) {
    i32x8 sum = 0;
    for (int i = 0; i < 8; i++) {
      i16x16 d = line_difference<16>(a.at, b.at, band * 8 + i);
      sum += multiply_pairs(d, d);
    }
    sum += __builtin_shufflevector(sum, sum, 2, 3, 0, 1, 6, 7, 4, 5);
    sum += __builtin_shufflevector(sum, sum, 1, 0, 3, 2, 5, 4, 7, 6);
    errors.at[2 * band] = sum[0];
    errors.at[2 * band + 1] = sum[4];
  }
  return errors;
}

// Half the absolute sum of 4x4 Hadamard transforms, for four lines of differences.
// The last butterfly is left out, as |a + b| + |a - b| = 2 max(|a|, |b|).
INLINE i16x16 hadamard_sums(i16x16 a, i16x16 b, i16x16 c, i16x16 d) {
  i16x16 lines[4] = {(a + b) + (c + d), (a + b) - (c + d), (a - b) + (c - d), (a - b) - (c - d)};
  i16x16 sum = 0;
#pragma unroll
  for (int i = 0; i < 4; i += 2) {
    i32x8 p = bits_as<i32x8>(lines[i]), q = bits_as<i32x8>(lines[i + 1]);
    i16x16 left = bits_as<i16x16>(__builtin_shufflevector(p, q, 0, 2, 8, 10, 4, 6, 12, 14));
    i16x16 right = bits_as<i16x16>(__builtin_shufflevector(p, q, 1, 3, 9, 11, 5, 7, 13, 15));
    u32x8 plus = bits_as<u32x8>(absolute(left + right)),
          minus = bits_as<u32x8>(absolute(left - right));
    sum += max(bits_as<i16x16>((plus & 0xFFFF) | minus << 16),
               bits_as<i16x16>(plus >> 16 | (minus & 0xFFFF0000)));
  }
  return sum;
}

template <int N>
INLINE int satd(const u8* a, const u8* b, long b_stride = 16) {
  auto line = [&](int i) {
    return widen(load_line<N>(a, 16, i)) - widen(load_line<N>(b, b_stride, i));
  };
  i16x16 sum = 0;
  for (int i = 0; i < N * N / 16; i += 4)
    sum += hadamard_sums(line(i), line(i + 1), line(i + 2), line(i + 3));
  return total(multiply_pairs(sum, i16x16(1)));
}

// Each row of blocks owns a stretch of the term list, with room to be coded twice.
INLINE u32 reserve_terms(const FrameContext& fc, int row, int count) {
  u32 first = row * fc.columns * 2 * BLOCK_TERMS + fc.cursors[row];
  fc.cursors[row] += count;
  return first;
}
