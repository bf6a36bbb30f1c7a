// A block's samples in shared memory, four pixels to a lane. The twin of cpu/samples.h.
#pragma once
#include "warp.cuh"
// The estimates call the functions above.
#include "../common/estimates.h"

INLINE u32& word(u8* at) { return *reinterpret_cast<u32*>(at); }
INLINE u32 word(const u8* at) { return *reinterpret_cast<const u32*>(at); }

// Where word `i` of a block lies in a picture.
INLINE u8* place(const FrameContext& fc, const FrameBuffer& picture, int column, int row, int i) {
  int y = i / 4, x = i % 4 * 4;
  if (y < 16) return picture.y + (row * 16 + y) * fc.columns * 16 + column * 16 + x;
  return (x < 8 ? picture.u : picture.v) + (row * 8 + y - 16) * fc.columns * 8 + column * 8 + x % 8;
}

INLINE void load_block(const FrameContext& fc, const FrameBuffer& from, int column, int row,
                       BlockSamples& samples) {
  each(96, [&](int i) { word(samples.at + 4 * i) = word(place(fc, from, column, row, i)); });
}

INLINE void store_block(const FrameContext& fc, const FrameBuffer& to, int column, int row,
                        const BlockSamples& samples) {
  each(96, [&](int i) { word(place(fc, to, column, row, i)) = word(samples.at + 4 * i); });
}

INLINE int word_error(const u8* a, const u8* b) {
  u32 differences = __vabsdiffu4(word(a), word(b));
  return int(__dp4a(differences, differences, 0u));
}

template <int N>
INLINE int squared_error(const u8* a, const u8* b) {
  int sum = 0;
  for (int i = lane(); i < N * N / 4; i += WARP) {
    int at = i / (N / 4) * 16 + i % (N / 4) * 4;
    sum += word_error(a + at, b + at);
  }
  return total(sum);
}

// The sum of squares about the mean, of 256 pixels of which each lane has two words.
INLINE int variance(u32 first, u32 second) {
  u32 sum = total(int(__vsadu4(first, 0u) + __vsadu4(second, 0u)));
  return total(int(__dp4a(first, first, __dp4a(second, second, 0u)))) - int(sum * sum >> 8);
}

INLINE int luma_variance(const BlockSamples& block) {
  return variance(word(block.at + 4 * lane()), word(block.at + 128 + 4 * lane()));
}

INLINE StillErrors still_errors(const FrameContext& fc, int column, int row) {
  auto at = [&](const FrameBuffer& picture, int band) {
    return place(fc, picture, column, row, band * WARP + lane());
  };
  auto error = [&](int band) { return word_error(at(fc.source, band), at(fc.reference, band)); };
  int spread = fc.layer ? 0 : variance(word(at(fc.source, 0)), word(at(fc.source, 1)));
  return {total(error(0) + error(1)), total(error(2)), spread};
}

// Sums `of_word(offset)` over each patch of a BlockSamples.
template <class OfWord>
INLINE PatchSums sum_patches(OfWord of_word) {
  PatchSums sums;
#pragma unroll
  for (int band = 0; band < 3; band++) {
    int sum = of_word(band * 128 + 4 * lane());
    // Bit 1 of the lane says which of the band's two patches it is in.
    for (int step = 1; step < WARP; step *= step == 1 ? 4 : 2)
      sum += __shfl_xor_sync(ALL_LANES, sum, step);
    sums.at[2 * band] = from_lane(sum, 0);
    sums.at[2 * band + 1] = from_lane(sum, 2);
  }
  return sums;
}

INLINE PatchErrors patch_errors(const BlockSamples& a, const BlockSamples& b) {
  return sum_patches([&](int at) { return word_error(a.at + at, b.at + at); });
}

INLINE PatchSums patch_sums(const BlockSamples& block) {
  return sum_patches([&](int at) { return int(__vsadu4(word(block.at + at), 0u)); });
}

// Where a lane's pairs of pixels lie in an N x N area. Eight neighbouring lanes have the lines of
// one patch, or at N = 8 of two of its columns.
template <int N>
constexpr int PAIRS = N == 16 ? 4 : 1;
template <int N>
INLINE int pair_line() {
  return N == 16 ? lane() % 8 + lane() / 16 * 8 : lane() % N;
}
template <int N>
INLINE int pair_column(int pair) {
  return N == 16 ? lane() / 8 % 2 * 8 + 2 * pair : lane() / N * 2;
}

// A lane's pixels of an N x N area, N being 8 or 16, as bytes.
template <int N>
INLINE u64 lane_pixels(const u8* area, int stride) {
  const u8* at = area + pair_line<N>() * stride + pair_column<N>(0);
  return N == 16 ? *reinterpret_cast<const u64*>(at) : *reinterpret_cast<const u16*>(at);
}

INLINE int byte_of(u64 bytes, int i) { return int(bytes >> 8 * i) & 255; }

// The energy_cost of an N x N residual, from the sum and the squares of each lane's pixels.
template <int N>
INLINE int moments_cost(int sum, int squares, float inverse_lambda) {
  for (int step = 1; step < (N == 16 ? 8 : WARP); step *= 2) {
    sum += __shfl_xor_sync(ALL_LANES, sum, step);
    squares += __shfl_xor_sync(ALL_LANES, squares, step);
  }
  // A patch's first lane takes its mean, and the second the rest.
  int place = N == 16 ? lane() % 8 : lane();
  int mean = sum * sum >> 6;
  float cost =
      energy_cost(float(place ? squares - mean : mean), place ? AC_KNEE : DC_KNEE, inverse_lambda);
  return total(place < 2 ? int(cost) : 0) - N * N / 64 * KNEE_OFFSET;
}

template <int N>
INLINE int residual_cost(const u8* source, const u8* prediction, float inverse_lambda) {
  u64 a = lane_pixels<N>(source, 16), b = lane_pixels<N>(prediction, 16);
  int sum = 0, squares = 0;
#pragma unroll
  for (int half = 0; half < N / 8; half++) {
    u32 p = u32(a >> 32 * half), q = u32(b >> 32 * half), differences = __vabsdiffu4(p, q);
    sum += int(__vsadu4(p, 0u) - __vsadu4(q, 0u));
    squares += __dp4a(differences, differences, 0u);
  }
  return moments_cost<N>(sum, squares, inverse_lambda);
}

// Terms are packed in the order that warps finish, so only those in use are downloaded.
INLINE u32 reserve_terms(const FrameContext& fc, int, int count) { return take(fc.cursors, count); }
