// Elementary functions, by their series. The kernels link no C library, and these round alike on
// every platform, so that the packets do not depend on it.
#pragma once
#include "../cpu/simd.h"

constexpr double LN_2 = 0.6931471805599453;
constexpr double PI = 3.141592653589793;
constexpr double UNLIMITED = __builtin_inf();

// Ties go to even.
INLINE double rounded(double value) { return value + 0x1.8p52 - 0x1.8p52; }

// Splits off the exponent, which leaves a mantissa near 1, and sums the series of artanh.
INLINE double log2_of(double value) {
  i64 exponent = (bits_as<i64>(value) - bits_as<i64>(0.7071067811865476)) >> 52;
  double mantissa = bits_as<double>(bits_as<i64>(value) - (exponent << 52));
  double x = (mantissa - 1) / (mantissa + 1);
  double sum = 0;
#pragma unroll
  for (int power = 21; power > 0; power -= 2) sum = sum * (x * x) + 1.0 / power;
  return int(exponent) + 2 / LN_2 * x * sum;
}

ROUTINE double exp2_of(double value) {
  double whole = rounded(clamp(value, -1000.0, 1000.0));
  double x = (value - whole) * LN_2;
  double sum = 1;
  for (int power = 14; power > 0; power--) sum = 1 + sum * x / power;
  return sum * bits_as<double>(i64(1023 + int(whole)) << 52);
}

ROUTINE double power_of(double base, double exponent) { return exp2_of(exponent * log2_of(base)); }

template <class T>
struct Complex {
  T re, im;

  INLINE Complex operator+(Complex other) const { return {re + other.re, im + other.im}; }
  template <class U>
  INLINE Complex operator*(Complex<U> other) const {
    return {re * other.re - im * other.im, re * other.im + im * other.re};
  }
};

// e to the power of i times `angle`, which is under 1.
INLINE Complex<double> rotation(double angle) {
  Complex<double> sum{1, 0};
  for (int power = 18; power > 0; power--)
    sum = Complex<double>{1, 0} + sum * Complex<double>{0, angle / power};
  return sum;
}
