// Row: one float per atom of a bank, two to a lane. The twin of cpu/row.h.
#pragma once
#include "patch.cuh"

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

INLINE Row octave_cost(Row size, float rate) {
  auto octaves = [](float value) { return float(__float_as_int(fmaxf(value, 1.0f)) - 0x3F800000); };
  return Row{octaves(size.low), octaves(size.high)} * (rate / float(1 << 23));
}

INLINE int best_positive(Row scores) {
  int low = (__float_as_int(scores.low) | 63) ^ lane(),
      high = (__float_as_int(scores.high) | 63) ^ (lane() + WARP);
  int key = greatest(max(low, high));
  return key < ATOMS ? -1 : ~key & 63;
}

// Each load brings a pair of frequencies for 32 neighbouring atoms.
INLINE Row correlate(const Coefficients& coefficients, const i16* atoms) {
  const int* pairs = reinterpret_cast<const int*>(atoms) + lane();
  int low = 0, high = 0;
#pragma unroll 8
  for (int i = 0; i < ATOMS; i += 2, pairs += ATOMS) {
    int even = coefficients.at[i];
    int odd = coefficients.at[i + 1];
    int a = __ldg(pairs);
    int b = __ldg(pairs + WARP);
    low += even * i16(a) + odd * (a >> 16);
    high += even * i16(b) + odd * (b >> 16);
  }
  return {float(low), float(high)};
}
