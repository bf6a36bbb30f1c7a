// Prediction from the reference picture. The twin of cpu/motion.h.
#pragma once
#include "../common/bases.h"
#include "samples.cuh"

// Room for the two passes of a separable filter or transform.
struct alignas(4) MotionScratch {
  i16 first[21 * 21], second[21 * 16];
};

INLINE int pixel_at(const u8* plane, int width, int height, int x, int y) {
  return __ldg(plane + clamp(y, 0, height - 1) * width + clamp(x, 0, width - 1));
}

INLINE int filtered(const i16* samples, int stride, int phase) {
  int sum = 32;
#pragma unroll
  for (int i = 0; i < 6; i++) sum += samples[i * stride] * TAPS[phase][i];
  return sum >> 6;
}

// The N x N area whose corner is just beyond pixel (x, y), by these rows of TAPS.
template <int N>
INLINE void interpolate(MotionScratch& s, const u8* plane, int width, int height, int x, int y,
                        int phase_x, int phase_y, u8* out) {
  constexpr int REACH = N + 5;
  if (!(phase_x | phase_y))
    return each(N * N, [&](int i) {
      out[i / N * 16 + i % N] = u8(pixel_at(plane, width, height, x + i % N, y + i / N));
    });
  each(REACH * REACH, [&](int i) {
    s.first[i] = i16(pixel_at(plane, width, height, x - 2 + i % REACH, y - 2 + i / REACH));
  });
  each(REACH * N,
       [&](int i) { s.second[i] = i16(filtered(s.first + i / N * REACH + i % N, 1, phase_x)); });
  each(N * N, [&](int i) {
    out[i / N * 16 + i % N] = u8(clamp(filtered(s.second + i, N, phase_y), 0, 255));
  });
}

template <int N>
INLINE void predict_luma(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                         u8* out) {
  interpolate<N>(s, fc.reference.y, fc.columns * 16, fc.rows * 16, x + (v.x >> 2), y + (v.y >> 2),
                 luma_phase(fc, v.x), luma_phase(fc, v.y), out);
}

template <int N>
INLINE void predict_chroma(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                           u8* out) {
  for (int side = 0; side < 2; side++)
    interpolate<N>(s, side ? fc.reference.v : fc.reference.u, fc.columns * 8, fc.rows * 8,
                   x + (v.x >> 3), y + (v.y >> 3), chroma_phase(fc, v.x), chroma_phase(fc, v.y),
                   out + 8 * side);
}

template <int N>
INLINE int motion_sad(const FrameContext& fc, MotionScratch&, int x, int y, const u8* source) {
  int sum = 0;
  for (int i = lane(); i < N * N / 4; i += WARP) {
    int down = i / (N / 4), across = i % (N / 4) * 4;
    u32 pixels = 0;
#pragma unroll
    for (int k = 0; k < 4; k++)
      pixels |=
          u32(pixel_at(fc.reference.y, fc.columns * 16, fc.rows * 16, x + across + k, y + down))
          << 8 * k;
    sum += __vsadu4(pixels, word(source + down * 16 + across));
  }
  return total(sum);
}

template <int N>
ROUTINE int motion_satd(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                        const u8* source, u8* prediction) {
  predict_luma<N>(fc, s, x, y, v, prediction);
  return satd<N>(source, prediction);
}
