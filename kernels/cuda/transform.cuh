// From a residual to its lowest frequencies, a line to a lane. The twin of cpu/transform.h.
#pragma once
#include "motion.cuh"
// The shared code calls the functions above.
#include "../common/dct.h"

// Transforms PATCHES_ACROSS areas of N x N that lie side by side.
template <int N, int PATCHES_ACROSS>
INLINE void transform(MotionScratch& s, const u8* source, const u8* prediction, Coefficients* out) {
  constexpr int STRIDE = 18;  // nine words, which spreads a column over the banks
  i16* down = s.halves();
  each(N * PATCHES_ACROSS, [&](int column) {
    int x[N];
#pragma unroll
    for (int y = 0; y < N; y++)
      x[y] = (source[16 * y + column] - prediction[16 * y + column]) * (1 << DCT_HEADROOM<N>);
    dct<N>(x);
#pragma unroll
    for (int k = 0; k < 8; k++) down[k * STRIDE + column] = i16(multiply_q15(x[k], DCT_RESCALE));
  });
  each(8 * PATCHES_ACROSS, [&](int line) {
    int x[N];
#pragma unroll
    for (int i = 0; i < N; i++) x[i] = down[line % 8 * STRIDE + line / 8 * N + i];
    dct<N>(x);
#pragma unroll
    for (int k = 0; k < 8; k++)
      out[line / 8].at[line % 8 * 8 + k] = i16(min(x[k], MAX_COEFFICIENT));
  });
}

template <int N>
ROUTINE void forward_dct(MotionScratch& s, const u8* source, const u8* prediction,
                         Coefficients& coefficients) {
  transform<N, 1>(s, source, prediction, &coefficients);
}

ROUTINE void forward_dct_pair(MotionScratch& s, const u8* source, const u8* prediction,
                              Coefficients* pair) {
  transform<8, 2>(s, source, prediction, pair);
}

template <class Term>
INLINE int sum_over(const Coefficients& coefficients, Term term) {
  int i = 2 * lane();
  return total(term(coefficients.at[i], i) + term(coefficients.at[i + 1], i + 1));
}

INLINE int energy(const Coefficients& coefficients) {
  return sum_over(coefficients, [](int value, int) { return value * value; });
}

INLINE int count_above(const Coefficients& coefficients, int threshold) {
  return sum_over(coefficients, [&](int value, int) { return int(absolute(value) > threshold); });
}

INLINE int correlation_costs(const Coefficients& correlations, const i16* rates,
                             const Quantiser& q) {
  return sum_over(correlations,
                  [&](int value, int i) { return correlation_cost(value, int(rates[i]), q); });
}
