// From a residual to the 8x8 lowest frequencies of its DCT-II: down the columns, then across.
#pragma once
#include "motion.h"
// The shared code calls the vector functions above.
#include "../common/dct.h"

template <class T, T...>
struct Sequence {};

// Interleaves the low halves, and the high halves, of each 16 bytes.
template <class Unit, class V>
INLINE void zip(V a, V b, V& low, V& high) {
  constexpr int N = 16 / sizeof(Unit);
  using Units = Lanes<Unit, sizeof(V) / sizeof(Unit)>;
  constexpr int COUNT = sizeof(V) / sizeof(Unit);
  auto pick = [&]<int... I>(Sequence<int, I...>) {
    Units x = bits_as<Units>(a), y = bits_as<Units>(b);
    low = bits_as<V>(__builtin_shufflevector(x, y, (I % 2 * COUNT + I / N * N + I % N / 2)...));
    high = bits_as<V>(
        __builtin_shufflevector(x, y, (I % 2 * COUNT + I / N * N + I % N / 2 + N / 2)...));
  };
  pick(__make_integer_seq<Sequence, int, COUNT>{});
}

// Transposes each 8x8 square of eight lines.
template <class V>
INLINE void transpose(V* x) {
  V pairs[8], quads[8];
#pragma unroll
  for (int i = 0; i < 8; i += 2) zip<i16>(x[i], x[i + 1], pairs[i], pairs[i + 1]);
#pragma unroll
  for (int i = 0; i < 4; i++) {
    int at = i / 2 * 4 + i % 2;
    zip<int>(pairs[at], pairs[at + 2], quads[2 * i], quads[2 * i + 1]);
  }
#pragma unroll
  for (int i = 0; i < 4; i++) zip<i64>(quads[i], quads[i + 4], x[2 * i], x[2 * i + 1]);
}

// Leaves the transformed columns of a residual as wide as V in x[0..7], transposed.
template <int N, class V>
INLINE void dct_down(const u8* source, const u8* prediction, V* x) {
  using Bytes = Lanes<u8, sizeof(V) / 2>;
#pragma unroll
  for (int y = 0; y < N; y++) {
    V residual =
        convert<V>(load<Bytes>(source + 16 * y)) - convert<V>(load<Bytes>(prediction + 16 * y));
    x[y] = residual << DCT_HEADROOM<N>;
  }
  dct<N>(x);
#pragma unroll
  for (int k = 0; k < 8; k++) x[k] = multiply_q15(x[k], DCT_RESCALE);
  transpose(x);
}

template <int N>
ROUTINE void forward_dct(MotionScratch&, const u8* source, const u8* prediction,
                         Coefficients& coefficients) {
  Lanes<i16, N> down[N];
  dct_down<N>(source, prediction, down);
  i16x8 x[N];
#pragma unroll
  for (int i = 0; i < N; i++) {
    if constexpr (N == 8)
      x[i] = down[i];
    else
      x[i] = i < 8 ? low_half(down[i]) : high_half(down[i - 8]);
  }
  dct<N>(x);
  x[0] = min(x[0], i16x8(MAX_COEFFICIENT));
  transpose(x);
#pragma unroll
  for (int k = 0; k < 8; k += 2) store(coefficients.at + 8 * k, joined(x[k], x[k + 1]));
}

// Two 8x8 patches that lie side by side.
ROUTINE void forward_dct_pair(MotionScratch&, const u8* source, const u8* prediction,
                              Coefficients* pair) {
  i16x16 x[8];
  dct_down<8>(source, prediction, x);
  dct<8>(x);
  transpose(x);
#pragma unroll
  for (int k = 0; k < 8; k += 2) {
    store(pair[0].at + 8 * k, joined(low_half(x[k]), low_half(x[k + 1])));
    store(pair[1].at + 8 * k, joined(high_half(x[k]), high_half(x[k + 1])));
  }
}

template <class Term>
INLINE int sum_over(const Coefficients& coefficients, Term term) {
  decltype(term(i16x16(), 0)) sum = 0;
#pragma unroll
  for (int i = 0; i < ATOMS; i += 16) sum += term(load<i16x16>(coefficients.at + i), i);
  return total(sum);
}

INLINE int energy(const Coefficients& coefficients) {
  return sum_over(coefficients, [](i16x16 v, int) { return multiply_pairs(v, v); });
}

INLINE int count_above(const Coefficients& coefficients, int threshold) {
  return -sum_over(coefficients, [&](i16x16 v, int) { return absolute(v) > i16(threshold); });
}

// The sum of correlation_cost. A rate is under 220, so it fits 16 bits.
INLINE int correlation_costs(const Coefficients& correlations, const i16* rates,
                             const Quantiser& q) {
  return sum_over(correlations,
                  [&](i16x16 v, int i) { return correlation_cost(v, load<i16x16>(rates + i), q); });
}
