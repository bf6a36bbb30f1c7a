// A block's samples in shared memory, four pixels to a lane. The twin of cpu/samples.h.
#pragma once
#include "warp.cuh"

INLINE u32& word(u8* at) { return *reinterpret_cast<u32*>(at); }
INLINE u32 word(const u8* at) { return *reinterpret_cast<const u32*>(at); }

// Where word `i` of a block lies in a picture.
INLINE u8* place(const FrameContext& fc, const FrameBuffer& picture, int column, int row, int i) {
  int y = i / 4, x = i % 4 * 4;
  if (y < 16) return picture.y + (row * 16 + y) * fc.columns * 16 + column * 16 + x;
  return (x < 8 ? picture.u : picture.v) + (row * 8 + y - 16) * fc.columns * 8 + column * 8 + x % 8;
}

INLINE void load_luma(const FrameContext& fc, const FrameBuffer& from, int column, int row,
                      BlockSamples& samples) {
  each(64, [&](int i) { word(samples.at + 4 * i) = word(place(fc, from, column, row, i)); });
}

INLINE void load_block(const FrameContext& fc, const FrameBuffer& from, int column, int row,
                       BlockSamples& samples) {
  each(96, [&](int i) { word(samples.at + 4 * i) = word(place(fc, from, column, row, i)); });
}

INLINE void store_block(const FrameContext& fc, const FrameBuffer& to, int column, int row,
                        const BlockSamples& samples) {
  each(96, [&](int i) { word(place(fc, to, column, row, i)) = word(samples.at + 4 * i); });
}

INLINE void copy_luma(const BlockSamples& from, BlockSamples& to) {
  each(64, [&](int i) { word(to.at + 4 * i) = word(from.at + 4 * i); });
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

// The sum of squares about the mean.
INLINE int luma_variance(const BlockSamples& block) {
  u32 sum = 0, squares = 0;
  for (int i = lane(); i < 64; i += WARP) {
    u32 pixels = word(block.at + 4 * i);
    sum += __vsadu4(pixels, 0u);
    squares = __dp4a(pixels, pixels, squares);
  }
  sum = total(int(sum));
  return total(int(squares)) - int(sum * sum >> 8);
}

INLINE PatchErrors patch_errors(const BlockSamples& a, const BlockSamples& b) {
  PatchErrors errors;
#pragma unroll
  for (int band = 0; band < 3; band++) {
    int at = band * 128 + 4 * lane();
    int sum = word_error(a.at + at, b.at + at);
    // Bit 1 of the lane says which of the band's two patches it is in.
    for (int step = 1; step < WARP; step *= step == 1 ? 4 : 2)
      sum += __shfl_xor_sync(ALL_LANES, sum, step);
    errors.at[2 * band] = from_lane(sum, 0);
    errors.at[2 * band + 1] = from_lane(sum, 2);
  }
  return errors;
}

INLINE void hadamard(int& a, int& b, int& c, int& d) {
  int p = a + b, q = a - b, r = c + d, s = c - d;
  a = p + r;
  b = p - r;
  c = q + s;
  d = q - s;
}

// A lane transforms a whole 4x4 square in its registers.
template <int N>
INLINE int satd(const u8* a, const u8* b) {
  int sum = 0;
  if (lane() < N * N / 16) {
    int at = lane() / (N / 4) * 64 + lane() % (N / 4) * 4, d[4][4];
#pragma unroll
    for (int y = 0; y < 4; y++) {
      u32 p = word(a + at + 16 * y), q = word(b + at + 16 * y);
#pragma unroll
      for (int x = 0; x < 4; x++) d[y][x] = int(p >> 8 * x & 255) - int(q >> 8 * x & 255);
      hadamard(d[y][0], d[y][1], d[y][2], d[y][3]);
    }
#pragma unroll
    for (int x = 0; x < 4; x++) {
      hadamard(d[0][x], d[1][x], d[2][x], d[3][x]);
      sum += absolute(d[0][x]) + absolute(d[1][x]) + absolute(d[2][x]) + absolute(d[3][x]);
    }
  }
  return total(sum) / 2;
}

// Terms are packed in the order that warps finish, so only those in use are downloaded.
INLINE u32 reserve_terms(const FrameContext& fc, int, int count) { return take(fc.cursors, count); }
