// Colour conversion of whole pictures. Chroma planes are half the size, rounded up.
#include "../common/colour.h"

#include "simd.h"

namespace {

template <int CHANNELS>
void to_yuv(ToYuv m, const u8* __restrict pixels, int width, int height, u8* __restrict y,
            u8* __restrict u, u8* __restrict v) {
  for (i64 i = 0; i < i64(width) * height; i++) {
    const u8* p = pixels + i * CHANNELS;
    y[i] = luma_of(m, p[0], p[1], p[2]);
  }
  for (i64 line = 0; line < height; line += 2, u += (width + 1) / 2, v += (width + 1) / 2) {
    const u8* top = pixels + line * width * CHANNELS;
    const u8* bottom = line + 1 < height ? top + width * CHANNELS : top;
    auto convert_pair = [&](int x, int next) {
      int sums[3];
      for (int c = 0; c < 3; c++) {
        int at = 2 * x * CHANNELS + c;
        sums[c] = top[at] + top[at + next] + bottom[at] + bottom[at + next];
      }
      u[x] = chroma_of(m, 1, sums[0], sums[1], sums[2]);
      v[x] = chroma_of(m, 2, sums[0], sums[1], sums[2]);
    };
    for (int x = 0; x < width / 2; x++) convert_pair(x, CHANNELS);
    if (width & 1) convert_pair(width / 2, 0);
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

#ifndef __wasm__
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
