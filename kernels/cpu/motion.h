// Prediction from the reference picture, at any eighth of a pixel.
#pragma once
#include "../common/bases.h"
#include "samples.h"

constexpr int MARGIN_STRIDE = 32;

// Copies of areas that reach over the picture's edge.
struct MotionScratch {
  u8 margins[2][21 * MARGIN_STRIDE];
};

struct Area {
  const u8* at;
  long stride;
};

ROUTINE void copy_clamped(const u8* plane, int width, int height, int x, int y, int lines,
                          u8* out) {
  int first = clamp(x, 0, max(width - MARGIN_STRIDE, 0));
  for (int i = 0; i < lines; i++, out += MARGIN_STRIDE) {
    const u8* line = plane + long(clamp(y + i, 0, height - 1)) * width;
    if (width < MARGIN_STRIDE) {
      for (int j = 0; j < MARGIN_STRIDE; j++) out[j] = line[clamp(x + j, 0, width - 1)];
      continue;
    }
    u8 wide[3 * MARGIN_STRIDE];
    __builtin_memset(wide, line[0], MARGIN_STRIDE);
    __builtin_memcpy(wide + MARGIN_STRIDE, line + first, MARGIN_STRIDE);
    __builtin_memset(wide + 2 * MARGIN_STRIDE, line[width - 1], MARGIN_STRIDE);
    __builtin_memcpy(out, wide + MARGIN_STRIDE + clamp(x - first, -MARGIN_STRIDE, MARGIN_STRIDE),
                     MARGIN_STRIDE);
  }
}

// An N x N area of a plane. With `filtered`, the taps' reach around it is readable too.
template <int N>
INLINE Area area_at(const u8* plane, int width, int height, int x, int y, bool filtered,
                    u8* margin) {
  int before = filtered ? 2 : 0, below = filtered ? 3 : 0,
      beyond = filtered ? max(N, 8) + 6 : max(N, 8);
  if (x >= before && y >= before && x + beyond <= width && y + N + below <= height)
    return {plane + long(y) * width + x, width};
  copy_clamped(plane, width, height, x - 2, y - 2, N + 5, margin);
  return {margin + 2 * MARGIN_STRIDE + 2, MARGIN_STRIDE};
}

// Filters eight pixels at `a` and eight at `b` along their lines.
struct HorizontalFilter {
#ifdef __AVX2__
  __m256i taps[3];
  INLINE explicit HorizontalFilter(int phase) {
    for (int i = 0; i < 3; i++) taps[i] = _mm256_set1_epi16(load<i16>(TAPS[phase] + 2 * i));
  }
  INLINE i16x16 operator()(const u8* a, const u8* b) const {
    __m256i pixels = bits_as<__m256i>(joined(load<i16x8>(a - 2), load<i16x8>(b - 2))),
            sum = _mm256_setzero_si256();
    __m256i pairs =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8));
#pragma unroll
    for (int i = 0; i < 3; i++) {
      __m256i picked =
          _mm256_shuffle_epi8(pixels, _mm256_add_epi8(pairs, _mm256_set1_epi8(char(2 * i))));
      sum = _mm256_add_epi16(sum, _mm256_maddubs_epi16(picked, taps[i]));
    }
    return bits_as<i16x16>(_mm256_mulhrs_epi16(sum, _mm256_set1_epi16(512)));
  }
#else
  i16x8 taps[6];
  INLINE explicit HorizontalFilter(int phase) {
    for (int i = 0; i < 6; i++) taps[i] = i16x8(TAPS[phase][i]);
  }
  INLINE i16x8 half(const u8* p) const {
    i16x8 sum = 32;
#pragma unroll
    for (int i = 0; i < 6; i++) sum += convert<i16x8>(load<u8x8>(p + i - 2)) * taps[i];
    return sum >> 6;
  }
  INLINE i16x16 operator()(const u8* a, const u8* b) const { return joined(half(a), half(b)); }
#endif
};

// Interpolates two strips, each 8 wide and LINES high, and hands `put` their lines side by side.
// The horizontal pass is rounded but not clipped; the sum of the second pass still fits 16 bits.
template <int LINES, class Put>
INLINE void interpolate(const u8* a, const u8* b, long stride, int phase_x, int phase_y, Put put) {
  if (!phase_x && !phase_y) {
    for (int y = 0; y < LINES; y++) put(y, load_halves(a + y * stride, b + y * stride));
    return;
  }
  HorizontalFilter horizontal(phase_x);
  if (!phase_y) {
    for (int y = 0; y < LINES; y++) put(y, narrow(horizontal(a + y * stride, b + y * stride)));
    return;
  }
  i16x16 lines[LINES + 5];
  a -= 2 * stride;
  b -= 2 * stride;
  if (phase_x)
    for (int y = 0; y < LINES + 5; y++) lines[y] = horizontal(a + y * stride, b + y * stride);
  else
    for (int y = 0; y < LINES + 5; y++)
      lines[y] = widen(load_halves(a + y * stride, b + y * stride));
  i16x16 taps[6];
  for (int i = 0; i < 6; i++) taps[i] = i16x16(TAPS[phase_y][i]);
  for (int y = 0; y < LINES; y++) {
    i16x16 sum = 32;
#pragma unroll
    for (int i = 0; i < 6; i++) sum += lines[y + i] * taps[i];
    put(y, narrow(sum >> 6));
  }
}

template <int N>
INLINE Area luma_area(const FrameContext& fc, MotionScratch& s, int x, int y, bool filtered) {
  return area_at<N>(fc.reference.y, fc.columns * 16, fc.rows * 16, x, y, filtered, s.margins[0]);
}

template <int N>
ROUTINE void predict_luma(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                          u8* out) {
  Area from = luma_area<N>(fc, s, x + (v.x >> 2), y + (v.y >> 2), (v.x | v.y) & 3);
  int phase_x = luma_phase(fc, v.x);
  int phase_y = luma_phase(fc, v.y);
  if constexpr (N == 16)
    interpolate<16>(from.at, from.at + 8, from.stride, phase_x, phase_y,
                    [&](int i, u8x16 line) { store(out + i * 16, line); });
  else
    interpolate<4>(
        from.at, from.at + 4 * from.stride, from.stride, phase_x, phase_y,
        [&](int i, u8x16 line) { store_halves(out + i * 16, out + (i + 4) * 16, line); });
}

template <int N>
ROUTINE void predict_chroma(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                            u8* out) {
  int width = fc.columns * 8, height = fc.rows * 8;
  bool filtered = (v.x | v.y) & 7;
  x += v.x >> 3;
  y += v.y >> 3;
  Area u = area_at<N>(fc.reference.u, width, height, x, y, filtered, s.margins[0]);
  Area w = area_at<N>(fc.reference.v, width, height, x, y, filtered, s.margins[1]);
  interpolate<N>(u.at, w.at, u.stride, chroma_phase(fc, v.x), chroma_phase(fc, v.y),
                 [&](int i, u8x16 line) {
                   if constexpr (N == 8) {
                     store(out + i * 16, line);
                   } else {
                     i32x4 words = bits_as<i32x4>(line);
                     store<int>(out + i * 16, words[0]);
                     store<int>(out + i * 16 + 8, words[2]);
                   }
                 });
}

template <int N>
INLINE int motion_sad(const FrameContext& fc, MotionScratch& s, int x, int y, const u8* source) {
  Area from = luma_area<N>(fc, s, x, y, false);
  i32x4 sum = 0;
  for (int i = 0; i < N * N / 16; i++)
    sum += differences(load_line<N>(from.at, from.stride, i), load_line<N>(source, 16, i));
  return total(sum);
}

// May overwrite `prediction`.
template <int N>
ROUTINE int motion_satd(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                        const u8* source, u8* prediction) {
  Area from{prediction, 16};
  if ((v.x | v.y) & 3)
    predict_luma<N>(fc, s, x, y, v, prediction);
  else
    from = luma_area<N>(fc, s, x + (v.x >> 2), y + (v.y >> 2), false);
  return satd<N>(source, from.at, from.stride);
}
