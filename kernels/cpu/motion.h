// Prediction from the reference picture, at any eighth of a pixel.
#pragma once
#include "../common/background.h"
#include "interpolation.h"
#include "samples.h"

constexpr int MARGIN_WIDTH = 32, MARGIN_STRIDE = 2 * MARGIN_WIDTH;

// Copies of areas that reach over the picture's edge, after a line's room for stray stores.
struct MotionScratch {
  alignas(32) u8 margins[2][22 * MARGIN_STRIDE];
};

struct Area {
  const u8* at;
  long stride;
};

// Each line is stored whole and shifted into place, with the edge pixel repeated beside it.
ROUTINE void copy_clamped(const u8* plane, int width, int height, int x, int y, int lines,
                          u8* out) {
  using Line = Lanes<u8, MARGIN_WIDTH>;
  int first = clamp(x, 0, max(width - MARGIN_WIDTH, 0));
  int shift = clamp(first - x, -MARGIN_WIDTH, MARGIN_WIDTH);
  int edge = shift < 0 ? width - 1 : 0;
  int beside = shift < 0 ? MARGIN_WIDTH + shift : 0;
  for (int i = 0; i < lines; i++, out += MARGIN_STRIDE) {
    const u8* line = plane + long(clamp(y + i, 0, height - 1)) * width;
    if (width < MARGIN_WIDTH) {
      for (int j = 0; j < MARGIN_WIDTH; j++) out[j] = line[clamp(x + j, 0, width - 1)];
      continue;
    }
    store(out + beside, Line(line[edge]));
    store(out + shift, load<Line>(line + first));
  }
}

// An N x N area of a plane. If it is to be filtered `across` or `down`, what the filter loads
// beyond it is readable too.
template <int N, int TAP_COUNT = 6>
INLINE Area area_at(const u8* plane, int width, int height, int x, int y, bool across, bool down,
                    u8* margin) {
  constexpr int BEFORE = TAP_COUNT / 2 - 1;
  bool inside = (x >= across * BEFORE) & (x + max(N, 8) + across * (8 - BEFORE) <= width) &
                (y >= down * BEFORE) & (y + N + down * (BEFORE + 1) <= height);
  if (inside) [[likely]]
    return {plane + long(y) * width + x, width};
  margin += MARGIN_STRIDE;
  copy_clamped(plane, width, height, x - BEFORE, y - BEFORE, N + TAP_COUNT - 1, margin);
  return {margin + BEFORE * MARGIN_STRIDE + BEFORE, MARGIN_STRIDE};
}

// The N x N luma area that a vector points to, and the phases of its filters.
struct LumaOrigin : Area {
  int phase_x, phase_y;
};

template <int N>
INLINE LumaOrigin luma_origin(const FrameContext& fc, MotionScratch& s, int x, int y,
                              MotionVector vector) {
  auto [picture, v] = origin_of(fc, vector);
  Area area = area_at<N>(picture.y, fc.columns * 16, fc.rows * 16, x + (v.x >> 2), y + (v.y >> 2),
                         v.x & 3, v.y & 3, s.margins[0]);
  return {area, luma_phase(fc, v.x), luma_phase(fc, v.y)};
}

// Hands `put` each load_line of the prediction.
template <int N, class Put>
INLINE void interpolate_luma(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                             Put put) {
  LumaOrigin from = luma_origin<N>(fc, s, x, y, v);
  Strips<N == 16> strips{from.at, from.at + (N == 16 ? 8 : 4 * from.stride), from.stride};
  interpolate<N * N / 16, 6>(strips, from.phase_x, from.phase_y, put);
}

template <int N>
ROUTINE void predict_luma(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                          u8* __restrict out) {
  interpolate_luma<N>(fc, s, x, y, v, [&](int i, auto line) {
    if constexpr (N == 16)
      store(out + i * 16, narrow(line));
    else
      store_halves(out + i * 16, out + (i + 4) * 16, narrow(line));
  });
}

template <int N, int TAP_COUNT>
INLINE void interpolate_chroma(const FrameContext& fc, MotionScratch& s, int x, int y,
                               MotionVector vector, u8* __restrict out) {
  auto [picture, v] = origin_of(fc, vector);
  auto area = [&](const u8* plane, u8* margin) {
    return area_at<N, TAP_COUNT>(plane, fc.columns * 8, fc.rows * 8, x + (v.x >> 3), y + (v.y >> 3),
                                 v.x & 7, v.y & 7, margin);
  };
  Area u = area(picture.u, s.margins[0]);
  Strips<false> strips{u.at, area(picture.v, s.margins[1]).at, u.stride};
  auto put = [&](int i, auto line) {
    if constexpr (N == 8) {
      store(out + i * 16, narrow(line));
    } else {
      i32x4 words = bits_as<i32x4>(narrow(line));
      store<int>(out + i * 16, words[0]);
      store<int>(out + i * 16 + 8, words[2]);
    }
  };
  interpolate<N, TAP_COUNT>(strips, chroma_phase(fc, v.x), chroma_phase(fc, v.y), put);
}

template <int N>
ROUTINE void predict_chroma(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                            u8* out) {
  if (fc.tools & BILINEAR_CHROMA)
    interpolate_chroma<N, 2>(fc, s, x, y, v, out);
  else
    interpolate_chroma<N, 6>(fc, s, x, y, v, out);
}

// The residual_cost of an N x N luma area's prediction, taken before that is clipped.
template <int N>
ROUTINE int motion_cost(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                        float inverse_lambda) {
  long stride = fc.columns * 16;
  const u8* source = source_of(fc, y >> 4).y + y * stride + x;
  Moments<N> moments;
  interpolate_luma<N>(fc, s, x, y, v, [&](int i, auto line) {
    moments.add(i, widen(load_line<N>(source, stride, i)) - widen(line));
  });
  return moments.cost(inverse_lambda);
}

template <int N>
ROUTINE GradientSums gradient_sums(const FrameContext& fc, MotionScratch& s, int x, int y,
                                   MotionVector v) {
  BlockSamples prediction;
  predict_luma<N>(fc, s, x, y, v, prediction.at);
  long stride = fc.columns * 16;
  const u8* source = source_of(fc, y >> 4).y + y * stride + x;
  i16x16 ones = 1, slope = bits_as<i16x16>(i32x8(0x0001FFFF));
  i32x8 xx = 0, yy = 0, xy = 0, xr = 0, yr = 0, rr = 0;
  for (int first = 0; first < N * N / 16; first += 4) {
    i16x16 sums[4], residuals[4];
#pragma unroll
    for (int i = 0; i < 4; i++) {
      i16x16 a = widen(load_line<N>(source, stride, first + i));
      i16x16 b = widen(load_line<N>(prediction.at, 16, first + i));
      sums[i] = a + b;
      residuals[i] = a - b;
    }
    auto cells = [](i16x16 upper, i16x16 lower, i16x16 weights) {
      return mingle(multiply_pairs(upper, weights), multiply_pairs(lower, weights));
    };
    i16x16 across = cells(sums[0] + sums[1], sums[2] + sums[3], slope);
    i16x16 down = cells(sums[1] - sums[0], sums[3] - sums[2], ones);
    i16x16 residual = cells(residuals[0] + residuals[1], residuals[2] + residuals[3], ones);
    add_products(xx, across, across);
    add_products(yy, down, down);
    add_products(xy, across, down);
    add_products(xr, across, residual);
    add_products(yr, down, residual);
    add_products(rr, residual, residual);
  }
  i32x8 first = add_pairs(add_pairs(xx, yy), add_pairs(xy, xr));
  i32x8 second = add_pairs(add_pairs(yr, rr), i32x8(0));
  i32x4 a = first.lo + first.hi, b = second.lo + second.hi;
  return {a[0], a[1], a[2], a[3], b[0], b[1]};
}
