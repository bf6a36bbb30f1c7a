// RGB to YUV and back, in integers. sparsecast_kernels/colour.py computes the weights.
#pragma once
#include "types.h"

// Rows give Y, U and V from the three channels, over 2^14; `black` is Y's offset.
struct ToYuv {
  int weights[3][3];
  int black;
};

// Rows give the three channels from Y, U and V, over 2^14.
using ToRgb = ToYuv;

INLINE u8 to_pixel(int value) { return u8(clamp(value, 0, 255)); }

INLINE int weigh(const int* weights, int a, int b, int c) {
  return weights[0] * a + weights[1] * b + weights[2] * c;
}

INLINE u8 luma_of(const ToYuv& m, int a, int b, int c) {
  return to_pixel(((weigh(m.weights[0], a, b, c) + 8192) >> 14) + m.black);
}

// From the channels' sums over 2x2 pixels.
INLINE u8 chroma_of(const ToYuv& m, int plane, int a, int b, int c) {
  return to_pixel(((weigh(m.weights[plane], a, b, c) + 32768) >> 16) + 128);
}

INLINE u8 channel_of(const ToRgb& m, int channel, int y, int u, int v) {
  return to_pixel((weigh(m.weights[channel], y - m.black, u - 128, v - 128) + 8192) >> 14);
}
