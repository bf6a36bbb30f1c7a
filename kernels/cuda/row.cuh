// Row: one float per atom of a bank, two to a lane. The twin of cpu/row.h.
#pragma once
#include "patch.cuh"
#include "transform.cuh"

// Shared memory sets how many warps fit, so only what `realtime` mostly needs is kept there.
constexpr int KEPT_BANKS = 3;
constexpr int NEAR_DIRECTIONS = sizeof(MotionScratch) / (ATOMS * sizeof(float));

struct Directions {
  float *near, *far;  // both are indexed from the first direction
  INLINE float* operator[](int t) const { return (t < NEAR_DIRECTIONS ? near : far) + t * ATOMS; }
};

// Atoms `lane` and `lane + 32`.
struct Row {
  float low, high;
};

INLINE Row splat_row(float value) { return {value, value}; }
INLINE Row operator+(Row a, Row b) { return {a.low + b.low, a.high + b.high}; }
INLINE Row operator-(Row a, Row b) { return {a.low - b.low, a.high - b.high}; }
INLINE Row operator*(Row a, Row b) { return {a.low * b.low, a.high * b.high}; }
INLINE Row operator+(Row a, float b) { return a + splat_row(b); }
INLINE Row operator*(Row a, float b) { return a * splat_row(b); }
INLINE Row absolute(Row a) { return {fabsf(a.low), fabsf(a.high)}; }
INLINE Row min(Row a, Row b) { return {fminf(a.low, b.low), fminf(a.high, b.high)}; }
INLINE Row max(Row a, Row b) { return {fmaxf(a.low, b.low), fmaxf(a.high, b.high)}; }
INLINE Row truncated(Row a) { return {truncf(a.low), truncf(a.high)}; }
INLINE Row with_sign(Row size, Row sign) {
  return {copysignf(size.low, sign.low), copysignf(size.high, sign.high)};
}
INLINE Row where_above(Row a, Row b, Row value) {
  return {a.low > b.low ? value.low : 0.0f, a.high > b.high ? value.high : 0.0f};
}

INLINE Row load_row(const float* from) { return {from[lane()], from[lane() + WARP]}; }
INLINE Row coefficient_row(const Coefficients& s) {
  return {float(s.at[lane()]), float(s.at[lane() + WARP])};
}

template <class T>
INLINE void store_row(T* to, Row row) {
  each(ATOMS, [&](int i) { to[i] = T(i < WARP ? row.low : row.high); });
}
INLINE void store_levels(i16* to, Row levels) { store_row(to, levels); }

INLINE float element(Row row, int atom) {
  return from_lane(atom < WARP ? row.low : row.high, atom % WARP);
}
INLINE int truncated_sum(Row row) { return total(int(row.low) + int(row.high)); }

INLINE Row add_at(Row row, int atom, float amount) {
  return row + Row{atom == lane() ? amount : 0.0f, atom == lane() + WARP ? amount : 0.0f};
}

INLINE u64 above(Row a, Row b) {
  u64 low = __ballot_sync(ALL_LANES, a.low > b.low);
  return low | u64(__ballot_sync(ALL_LANES, a.high > b.high)) << WARP;
}

INLINE int best_positive(Row scores) {
  int low = (__float_as_int(scores.low) | 63) ^ lane(),
      high = (__float_as_int(scores.high) | 63) ^ (lane() + WARP);
  int key = greatest(max(low, high));
  return key < ATOMS ? -1 : ~key & 63;
}

// A lane takes two atoms. Each coefficient is split into two signed bytes, so that __dp2a can
// multiply a pair of them with a pair of an atom's 16-bit frequencies.
INLINE void correlate(const Coefficients& coefficients, const i16* atoms, Coefficients& out) {
  int* words = reinterpret_cast<int*>(out.at);
  each(WARP, [&](int i) {
    int a = coefficients.at[2 * i], b = coefficients.at[2 * i + 1];
    auto high = [](int value) { return u32(u8((value + 128) >> 8)); };
    words[i] = int(u8(a) | u8(b) << 8 | high(a) << 16 | high(b) << 24);
  });
  const u64* pairs = reinterpret_cast<const u64*>(atoms) + lane();
  int low[2] = {2048, 2048}, high[2] = {};
#pragma unroll 8
  for (int i = 0; i < ATOMS / 2; i++) {
    u64 both = __ldg(pairs + i * WARP);
#pragma unroll
    for (int k = 0; k < 2; k++) {
      low[k] = __dp2a_lo(int(both >> 32 * k), words[i], low[k]);
      high[k] = __dp2a_hi(int(both >> 32 * k), words[i], high[k]);
    }
  }
  each(WARP, [&](int i) {
#pragma unroll
    for (int k = 0; k < 2; k++)
      out.at[2 * i + k] = i16(clamp((low[k] + 256 * high[k]) >> 12, -32767, 32767));
  });
}
