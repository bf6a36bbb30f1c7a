// Prediction from the reference picture. The twin of cpu/motion.h and interpolation.h.
#pragma once
#include "../common/background.h"
#include "../common/bases.h"
#include "samples.cuh"

// Room between the two passes of a separable filter or transform. A pursuit borrows it too.
struct alignas(16) MotionScratch {
  u32 words[320];
  INLINE i16* halves() { return reinterpret_cast<i16*>(words); }
};

constexpr int FILTERED_STRIDE = 9;  // words; an odd number spreads a column over the banks
// Keeps a first pass's results positive, so that two in a word can be multiplied at once.
constexpr int FILTERED_BIAS = 128;

struct Plane {
  const u8* pixels;
  int width, height;

  INLINE int at(int x, int y) const {
    return __ldg(pixels + clamp(y, 0, height - 1) * width + clamp(x, 0, width - 1));
  }

  // COUNT words of pixels from (x, y) on. Inside the picture they come by aligned loads.
  template <int COUNT>
  INLINE void load(int x, int y, u32* words) const {
    if (x >= 0 && x + 4 * COUNT + 4 <= width) {
      const u32* from =
          reinterpret_cast<const u32*>(pixels + clamp(y, 0, height - 1) * width) + x / 4;
#pragma unroll
      for (int i = 0; i < COUNT; i++)
        words[i] = __funnelshift_r(__ldg(from + i), __ldg(from + i + 1), 8 * (x % 4));
    } else {
#pragma unroll
      for (int i = 0; i < COUNT; i++) {
        words[i] = 0;
#pragma unroll 1
        for (int k = 0; k < 4; k++) words[i] |= u32(at(x + 4 * i + k, y)) << 8 * k;
      }
    }
  }
};

INLINE int tap_word(int phase, int first, int count) {
  u32 bytes = 0;
#pragma unroll
  for (int i = 0; i < count; i++) bytes |= u32(u8(TAPS[phase][first + i])) << 8 * i;
  return int(bytes);
}

// Filters the N + 5 lines around an area across, four pixels to a lane, by signed byte products.
template <int N>
INLINE void filter_across(MotionScratch& s, const Plane& plane, int x, int y, int phase) {
  int first_taps = tap_word(phase, 0, 4), last_taps = tap_word(phase, 4, 2);
  each((N + 5) * N / 4, [&](int i) {
    int line = i / (N / 4), column = i % (N / 4) * 4;
    u32 pixels[3], results[4];
    plane.load<3>(x + column - 2, y + line - 2, pixels);
#pragma unroll
    for (int k = 0; k < 4; k++) {
      auto signed_word = [&](int at) {
        return int(__funnelshift_r(pixels[at], pixels[at + 1], 8 * k) ^ 0x80808080);
      };
      int start = (128 + FILTERED_BIAS) * 64 + 32;
      results[k] =
          __dp4a(signed_word(1), last_taps, __dp4a(signed_word(0), first_taps, start)) >> 6;
    }
    s.words[line * FILTERED_STRIDE + column / 2] = results[0] | results[1] << 16;
    s.words[line * FILTERED_STRIDE + column / 2 + 1] = results[2] | results[3] << 16;
  });
}

// The pixels of a lane's pairs in the N x N area whose corner is just beyond pixel (x, y). They are
// rounded but not clipped.
template <int N>
INLINE void interpolate(MotionScratch& s, const Plane& plane, int x, int y, int phase_x,
                        int phase_y, int* pixels) {
  int line = pair_line<N>(), column = pair_column<N>(0) % N;
  if (!(phase_x | phase_y)) {
    u32 words[(PAIRS<N> + 1) / 2];
    plane.load<(PAIRS<N> + 1) / 2>(x + column, y + line, words);
#pragma unroll
    for (int i = 0; i < 2 * PAIRS<N>; i++) pixels[i] = byte_of(words[i / 4], i % 4);
    return;
  }
  filter_across<N>(s, plane, x, y, phase_x);
#pragma unroll
  for (int pair = 0; pair < PAIRS<N>; pair++) {
    const u32* lines = s.words + line * FILTERED_STRIDE + column / 2 + pair;
    u32 sums = (FILTERED_BIAS * 64 + 32) * 0x10001u;
#pragma unroll
    for (int i = 0; i < 6; i++) sums += lines[i * FILTERED_STRIDE] * u32(int(TAPS[phase_y][i]));
    pixels[2 * pair] = int((sums & 0xFFFF) >> 6) - 2 * FILTERED_BIAS;
    pixels[2 * pair + 1] = int(sums >> 22) - 2 * FILTERED_BIAS;
  }
}

template <int N>
INLINE void interpolate_luma(const FrameContext& fc, MotionScratch& s, int x, int y,
                             MotionVector vector, int* pixels) {
  auto [picture, v] = origin_of(fc, vector);
  interpolate<N>(s, {picture.y, fc.columns * 16, fc.rows * 16}, x + (v.x >> 2), y + (v.y >> 2),
                 luma_phase(fc, v.x), luma_phase(fc, v.y), pixels);
}

template <int N>
INLINE void store_pairs(const int* pixels, u8* out) {
  sync();
#pragma unroll
  for (int pair = 0; pair < PAIRS<N>; pair++) {
    if (pair_column<N>(pair) >= N) continue;
    *reinterpret_cast<u16*>(out + pair_line<N>() * 16 + pair_column<N>(pair)) =
        u16(clamp(pixels[2 * pair], 0, 255) | clamp(pixels[2 * pair + 1], 0, 255) << 8);
  }
  sync();
}

template <int N>
ROUTINE void predict_luma(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                          u8* out) {
  int pixels[2 * PAIRS<N>];
  interpolate_luma<N>(fc, s, x, y, v, pixels);
  store_pairs<N>(pixels, out);
}

template <int N>
ROUTINE void predict_chroma(const FrameContext& fc, MotionScratch& s, int x, int y,
                            MotionVector vector, u8* out) {
  auto [picture, v] = origin_of(fc, vector);
  for (int side = 0; side < 2; side++) {
    Plane plane{side ? picture.v : picture.u, fc.columns * 8, fc.rows * 8};
    int pixels[2];
    interpolate<N>(s, plane, x + (v.x >> 3), y + (v.y >> 3), chroma_phase(fc, v.x),
                   chroma_phase(fc, v.y), pixels);
    store_pairs<N>(pixels, out + 8 * side);
  }
}

template <int N>
INLINE u64 source_pixels(const FrameContext& fc, int x, int y) {
  return lane_pixels<N>(fc.source.y + y * fc.columns * 16 + x, fc.columns * 16);
}

template <int N>
ROUTINE int motion_cost(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                        float inverse_lambda) {
  u64 source = source_pixels<N>(fc, x, y);
  int prediction[2 * PAIRS<N>];
  interpolate_luma<N>(fc, s, x, y, v, prediction);
  int sum = 0, squares = 0;
#pragma unroll
  for (int i = 0; i < 2 * PAIRS<N>; i++) {
    int residual = byte_of(source, i) - prediction[i];
    sum += residual;
    squares += residual * residual;
  }
  return moments_cost<N>(sum, squares, inverse_lambda);
}

// A lane's pair is half of a cell. It swaps halves with the lane that has the other line.
template <int N>
INLINE GradientSums gradient_sums(const FrameContext& fc, MotionScratch& s, int x, int y,
                                  MotionVector v) {
  u64 source = source_pixels<N>(fc, x, y);
  int prediction[2 * PAIRS<N>];
  interpolate_luma<N>(fc, s, x, y, v, prediction);
  GradientSums g{};
#pragma unroll
  for (int i = 0; i < 2 * PAIRS<N>; i += 2) {
    int a = byte_of(source, i), b = byte_of(source, i + 1);
    int p = clamp(prediction[i], 0, 255), q = clamp(prediction[i + 1], 0, 255);
    u32 upper = a | b << 8 | p << 16 | u32(q) << 24;
    u32 lower = __shfl_xor_sync(ALL_LANES, upper, 1);
    auto sum = [](u32 bytes, u32 mask) { return int(__dp4a(bytes, mask, 0u)); };
    auto both = [&](u32 mask) { return sum(upper, mask) + sum(lower, mask); };
    int across = both(0x01000100) - both(0x00010001);
    int down = sum(lower, 0x01010101) - sum(upper, 0x01010101);
    int residual = both(0x00000101) - both(0x01010000);
    if (lane() % 2) continue;
    g.xx += across * across;
    g.yy += down * down;
    g.xy += across * down;
    g.xr += across * residual;
    g.yr += down * residual;
    g.rr += residual * residual;
  }
  return {total(g.xx), total(g.yy), total(g.xy), total(g.xr), total(g.yr), total(g.rr)};
}
