// The fixed integer matrices and filters of the format.
#pragma once
#include "formats.h"

// clang-format off
// Interpolation taps over 64, for the pixels from -2 to +3.
TABLE i8 TAPS[20][6] = {
    // At each eighth of a pixel.
    {0, 0, 64, 0, 0, 0},    {1, -5, 62, 8, -3, 1},  {2, -9, 57, 17, -4, 1}, {2, -9, 49, 28, -7, 1},
    {2, -9, 39, 39, -9, 2}, {1, -7, 28, 49, -9, 2}, {1, -4, 17, 57, -9, 2}, {1, -3, 8, 62, -5, 1},
    // BILINEAR_CHROMA. Sharper taps, applied frame after frame, grow coloured speckle.
    {0, 0, 64, 0, 0, 0},    {0, 0, 56, 8, 0, 0},    {0, 0, 48, 16, 0, 0},   {0, 0, 40, 24, 0, 0},
    {0, 0, 32, 32, 0, 0},   {0, 0, 24, 40, 0, 0},   {0, 0, 16, 48, 0, 0},   {0, 0, 8, 56, 0, 0},
    // SOFT_LUMA_TAPS, at each quarter.
    {0, 0, 64, 0, 0, 0},    {2, -8, 56, 18, -5, 1}, {2, -9, 39, 39, -9, 2}, {1, -5, 18, 56, -8, 2}};
// clang-format on

// The row of TAPS for a vector's component. It is 0 at a whole pixel.
INLINE int luma_phase(const FrameContext& fc, int quarters) {
  int fraction = quarters & 3;
  return fraction && fc.tools & SOFT_LUMA_TAPS ? 16 + fraction : 2 * fraction;
}

INLINE int chroma_phase(const FrameContext& fc, int eighths) {
  int fraction = eighths & 7;
  return fraction && fc.tools & BILINEAR_CHROMA ? 8 + fraction : fraction;
}

// The place in bank 0 of each frequency, line by line.
TABLE u8 ZIGZAG[ATOMS] = {0,  1,  5,  6,  14, 15, 27, 28, 2,  4,  7,  13, 16, 26, 29, 42,
                          3,  8,  12, 17, 25, 30, 41, 43, 9,  11, 18, 24, 31, 40, 44, 53,
                          10, 19, 23, 32, 39, 45, 52, 54, 20, 22, 33, 38, 46, 51, 55, 60,
                          21, 34, 37, 47, 50, 56, 59, 61, 35, 36, 48, 49, 57, 58, 62, 63};

template <int LINES, int LENGTH>
struct alignas(32) Matrix {
  i16 at[LINES][LENGTH];
};

// 4096 cos((2x + 1) k pi / 2n), over the root of two at k = 0.
CONSTEXPR int cosine(int n, int k, int x) {
  constexpr int QUADRANT[17] = {4096, 4076, 4017, 3920, 3784, 3612, 3406, 3166, 2896,
                                2598, 2276, 1931, 1567, 1189, 799,  401,  0};
  int angle = k ? (2 * x + 1) * k * (16 / n) % 64 : 8;
  if (angle > 32) angle = 64 - angle;
  return angle > 16 ? -QUADRANT[32 - angle] : QUADRANT[angle];
}

// Stretches 8 samples to the 16 that have the same DCT.
CONSTEXPR Matrix<16, 8> upsampling() {
  Matrix<16, 8> m{};
  for (int x = 0; x < 16; x++)
    for (int i = 0; i < 8; i++) {
      int sum = 0;
      for (int k = 0; k < 8; k++) sum += cosine(16, k, x) * cosine(8, k, i);
      m.at[x][i] = i16((sum + 8192) >> 14);
    }
  return m;
}

TABLE Matrix<16, 8> UPSAMPLE = upsampling();

// A patch's 64 lowest frequencies, in eighths of a pixel value.
struct alignas(32) Coefficients {
  i16 at[ATOMS];
};
