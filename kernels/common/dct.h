// The forward DCT-II in 16 bits, for one line or many side by side. Output k is the sum of
// x[i] cos((2i + 1) k pi / 2n), over the root of two at k = 0. The backend supplies multiply_q15.
#pragma once
#include "types.h"

// A residual of N lines is shifted up by this, the most with which its sums fit.
template <int N>
constexpr int DCT_HEADROOM = N == 16 ? 3 : 4;
// The first pass is then divided by 8, which leaves the second in eighths of a pixel value.
constexpr int DCT_RESCALE = 1 << 12;

// 32768 cos(angle pi / 32), for angles that are no multiple of 32.
CONSTEXPR int cosine_q15(int angle) {
  constexpr int QUADRANT[17] = {0,     32610, 32138, 31357, 30274, 28899, 27246, 25330, 23170,
                                20788, 18205, 15447, 12540, 9512,  6393,  3212,  0};
  angle %= 64;
  if (angle > 32) angle = 64 - angle;
  return angle > 16 ? -QUADRANT[32 - angle] : QUADRANT[angle];
}

template <int ANGLE, class T>
INLINE T times_cosine(T x) {
  constexpr int COSINE = cosine_q15(ANGLE);
  return multiply_q15(x, COSINE);
}

// Chen's factorisation, in place.
template <class T>
INLINE void dct_8(T* x) {
  T sums[4], differences[4];
#pragma unroll
  for (int i = 0; i < 4; i++) {
    sums[i] = x[i] + x[7 - i];
    differences[i] = x[i] - x[7 - i];
  }
  T outer = times_cosine<8>(sums[0] + sums[3]);
  T inner = times_cosine<8>(sums[1] + sums[2]);
  x[0] = outer + inner;
  x[4] = outer - inner;
  x[2] = times_cosine<4>(sums[0] - sums[3]) + times_cosine<12>(sums[1] - sums[2]);
  x[6] = times_cosine<12>(sums[0] - sums[3]) - times_cosine<4>(sums[1] - sums[2]);

  T plus = times_cosine<8>(differences[1] + differences[2]);
  T minus = times_cosine<8>(differences[1] - differences[2]);
  x[1] = times_cosine<2>(differences[0] + plus) + times_cosine<14>(differences[3] + minus);
  x[7] = times_cosine<14>(differences[0] + plus) - times_cosine<2>(differences[3] + minus);
  x[3] = times_cosine<6>(differences[0] - plus) - times_cosine<10>(differences[3] - minus);
  x[5] = times_cosine<10>(differences[0] - plus) + times_cosine<6>(differences[3] - minus);
}

template <int K, class T>
INLINE T odd_frequency(const T* d) {
  return times_cosine<K>(d[0]) + times_cosine<3 * K>(d[1]) + times_cosine<5 * K>(d[2]) +
         times_cosine<7 * K>(d[3]) + times_cosine<9 * K>(d[4]) + times_cosine<11 * K>(d[5]) +
         times_cosine<13 * K>(d[6]) + times_cosine<15 * K>(d[7]);
}

// Leaves the eight lowest frequencies of N samples in x[0..7].
template <int N, class T>
INLINE void dct(T* x) {
  if constexpr (N == 8) {
    dct_8(x);
  } else {
    T sums[8], differences[8];
#pragma unroll
    for (int i = 0; i < 8; i++) {
      sums[i] = x[i] + x[15 - i];
      differences[i] = x[i] - x[15 - i];
    }
    dct_8(sums);
#pragma unroll
    for (int i = 0; i < 4; i++) x[2 * i] = sums[i];
    x[1] = odd_frequency<1>(differences);
    x[3] = odd_frequency<3>(differences);
    x[5] = odd_frequency<5>(differences);
    x[7] = odd_frequency<7>(differences);
  }
}
