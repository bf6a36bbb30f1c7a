// Colour conversion of whole pictures. Chroma planes are half the size, rounded up.
#include "../common/colour.h"

#include "simd.h"

namespace {

// Pixels are converted sixteen at a time, by multiply_pairs, and the rest of a line one by one.
constexpr int RUN = 16;

INLINE i16x16 weight_pair(int first, int second) {
  return bits_as<i16x16>(u32x8(u16(first) | u32(second) << 16));
}

// Eight pixels, as their first two channels side by side, and their third beside a zero.
struct ChannelPairs {
  i16x16 first, third;

  // It reads up to four bytes beyond them.
  template <int CHANNELS>
  static INLINE ChannelPairs at(const u8* pixels) {
    using Bytes = Lanes<u8, 32>;
    Bytes in = bits_as<Bytes>(joined(load<i16x8>(pixels), load<i16x8>(pixels + 4 * CHANNELS)));
    Bytes first = 0, third = 0;
#pragma unroll
    for (int i = 0; i < 8; i++) {
      int from = i / 4 * 16 + i % 4 * CHANNELS;
      first[4 * i] = in[from];
      first[4 * i + 2] = in[from + 1];
      third[4 * i] = in[from + 2];
    }
    return {bits_as<i16x16>(first), bits_as<i16x16>(third)};
  }

  INLINE i32x8 weighed(const int* weights) const {
    return multiply_pairs(first, weight_pair(weights[0], weights[1])) +
           multiply_pairs(third, weight_pair(weights[2], 0));
  }
};

// RUN pixels of two lines.
template <int CHANNELS>
INLINE void run_to_yuv(const ToYuv& m, const u8* const* pixels, u8* const* y, int x, u8* u, u8* v) {
  ChannelPairs sums[2] = {};
#pragma unroll
  for (int line = 0; line < 2; line++) {
    i32x8 luma[2];
#pragma unroll
    for (int half = 0; half < 2; half++) {
      auto pairs = ChannelPairs::at<CHANNELS>(pixels[line] + (x + 8 * half) * CHANNELS);
      luma[half] = (pairs.weighed(m.weights[0]) + (8192 + (m.black << 14))) >> 14;
      sums[half] = {sums[half].first + pairs.first, sums[half].third + pairs.third};
    }
    store(y[line] + x, narrow(concatenate(luma[0], luma[1])));
  }
  auto chroma = [&](const int* weights) {
    i32x8 both = add_pairs(sums[0].weighed(weights), sums[1].weighed(weights));
    return (__builtin_shufflevector(both, both, 0, 1, 4, 5, 2, 3, 6, 7) + (32768 + (128 << 16))) >>
           16;
  };
  store_halves(u + x / 2, v + x / 2,
               narrow(concatenate(chroma(m.weights[1]), chroma(m.weights[2]))));
}

template <int CHANNELS>
void to_yuv(ToYuv m, const u8* picture, int width, int height, u8* luma, u8* u, u8* v) {
  for (i64 line = 0; line < height; line += 2, u += (width + 1) / 2, v += (width + 1) / 2) {
    i64 starts[2] = {line * width, min<i64>(line + 1, height - 1) * width};
    const u8* pixels[2] = {picture + starts[0] * CHANNELS, picture + starts[1] * CHANNELS};
    u8* y[2] = {luma + starts[0], luma + starts[1]};
    int x = 0;
    int spare = line + 2 < height ? 0 : 2;  // pixels that a run must leave, to read no further
    for (; x + RUN + spare <= width; x += RUN) run_to_yuv<CHANNELS>(m, pixels, y, x, u, v);
    for (; x < width; x += 2) {
      int sums[3] = {};
      for (int i = 0; i < 4; i++) {
        int column = min(x + i % 2, width - 1);
        const u8* p = pixels[i / 2] + column * CHANNELS;
        y[i / 2][column] = luma_of(m, p[0], p[1], p[2]);
        for (int c = 0; c < 3; c++) sums[c] += p[c];
      }
      u[x / 2] = chroma_of(m, 1, sums[0], sums[1], sums[2]);
      v[x / 2] = chroma_of(m, 2, sums[0], sums[1], sums[2]);
    }
  }
}

template <int CHANNELS>
void to_rgb(ToRgb m, const u8* y, const u8* u, const u8* v, i64 luma_stride, i64 chroma_stride,
            int width, int height, u8* __restrict out) {
  for (i64 line = 0; line < height; line++, y += luma_stride, out += width * CHANNELS) {
    const u8 *blue = u + line / 2 * chroma_stride, *red = v + line / 2 * chroma_stride;
    auto convert_pixel = [&](int x, int half) {
      for (int c = 0; c < CHANNELS; c++)
        out[x * CHANNELS + c] = c < 3 ? channel_of(m, c, y[x], blue[half], red[half]) : 255;
    };
    for (int x = 0; x < width / 2; x++) {
      convert_pixel(2 * x, x);
      convert_pixel(2 * x + 1, x);
    }
    if (width & 1) convert_pixel(width - 1, width / 2);
  }
}

}  // namespace

#if !defined(__wasm__) || defined(WASM_ENCODER)
EXPORT void sc_to_yuv(const ToYuv* m, const u8* pixels, int channels, int width, int height, u8* y,
                      u8* u, u8* v) {
  (channels == 3 ? to_yuv<3> : to_yuv<4>)(*m, pixels, width, height, y, u, v);
}

EXPORT void sc_to_rgb(const ToRgb* m, const u8* y, const u8* u, const u8* v, int luma_stride,
                      int chroma_stride, int width, int height, u8* out) {
  to_rgb<3>(*m, y, u, v, luma_stride, chroma_stride, width, height, out);
}
#else
EXPORT void sc_to_rgba(const ToRgb* m, const u8* y, const u8* u, const u8* v, int luma_stride,
                       int chroma_stride, int width, int height, u8* out) {
  to_rgb<4>(*m, y, u, v, luma_stride, chroma_stride, width, height, out);
}
#endif
