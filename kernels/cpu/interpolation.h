// Separable interpolation of sixteen pixels at a time, by the middle TAP_COUNT of a row of TAPS.
#pragma once
#include "../common/bases.h"
#include "x86.h"

// Two strips of eight pixels, which are one of sixteen if they are ADJACENT.
template <bool ADJACENT>
struct Strips {
  const u8 *a, *b;
  long stride;

  INLINE u8x16 line(int y, int x = 0) const {
    long at = y * stride + x;
    return ADJACENT ? load<u8x16>(a + at) : load_halves(a + at, b + at);
  }
};

// Results are rounded but not clipped. Every sum fits 16 bits, also in a second pass.
template <int TAP_COUNT>
class Filter {
 public:
  static constexpr int BEFORE = TAP_COUNT / 2 - 1;

  INLINE explicit Filter(int phase) : taps(TAPS[phase] + 2 - BEFORE) {}

  // Down lines that have been filtered across.
  INLINE i16x16 down(const i16x16* lines) const {
    i16x16 sum = 0;
#pragma unroll
    for (int i = 0; i < TAP_COUNT; i++) sum += lines[i] * i16(taps[i]);
    return rounded(sum);
  }

#ifdef __AVX2__
  // Each pixel beside the next one, for a multiply-add of bytes.
  using Operand = __m256i;

  template <class Strips>
  INLINE i16x16 across(const Strips& s, int y) const {
    long at = y * s.stride - BEFORE;
    __m256i pixels = bits_as<__m256i>(joined(load<i16x8>(s.a + at), load<i16x8>(s.b + at)));
    __m256i pairs =
        _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8));
    Operand operands[TAP_COUNT];
#pragma unroll
    for (int i = 0; i < TAP_COUNT; i += 2)
      operands[i] = _mm256_shuffle_epi8(pixels, _mm256_add_epi8(pairs, _mm256_set1_epi8(char(i))));
    return apply(operands);
  }

  static INLINE Operand operand(u8x16 line, u8x16 next) {
    return bits_as<__m256i>(widen(line) | widen(next) << 8);
  }

  INLINE i16x16 apply(const Operand* operands) const {
    i16x16 sum = 0;
#pragma unroll
    for (int i = 0; i < TAP_COUNT; i += 2)
      sum += bits_as<i16x16>(
          _mm256_maddubs_epi16(operands[i], _mm256_set1_epi16(load<i16>(taps + i))));
    return rounded(sum);
  }
#elif defined(__wasm_simd128__)
  // A widening multiply is three instructions on x86, so pixels are widened once, as they load.
  using Operand = i16x16;

  template <class Strips>
  INLINE i16x16 across(const Strips& s, int y) const {
    const u8 *a = s.a + y * s.stride - BEFORE, *b = s.b + y * s.stride - BEFORE;
    Operand operands[TAP_COUNT];
#pragma unroll
    for (int i = 0; i < TAP_COUNT; i++)
      operands[i] = joined(bits_as<i16x8>(wasm_u16x8_load8x8(a + i)),
                           bits_as<i16x8>(wasm_u16x8_load8x8(b + i)));
    return down(operands);
  }

  static INLINE Operand operand(u8x16 line, u8x16) { return widen(line); }
  INLINE i16x16 apply(const Operand* operands) const { return down(operands); }
#else
  using Operand = u8x16;

  template <class Strips>
  INLINE i16x16 across(const Strips& s, int y) const {
    Operand operands[TAP_COUNT];
#pragma unroll
    for (int i = 0; i < TAP_COUNT; i++) operands[i] = s.line(y, i - BEFORE);
    return apply(operands);
  }

  static INLINE Operand operand(u8x16 line, u8x16) { return line; }

  // Only taps 1 and 4 of six are ever negative, so all products can be of unsigned bytes.
  INLINE i16x16 apply(const Operand* operands) const {
    i16x16 sum = 0;
#pragma unroll
    for (int i = 0; i < TAP_COUNT; i++) {
      if (TAP_COUNT == 6 && i % 3 == 1)
        sum -= multiply_bytes(operands[i], u8(-taps[i]));
      else
        sum += multiply_bytes(operands[i], u8(taps[i]));
    }
    return rounded(sum);
  }
#endif

 private:
  const i8* taps;

  static INLINE i16x16 rounded(i16x16 sum) { return rounded_shift<6>(sum); }
};

// Calls put(y, line) for LINES lines, with bytes at a whole pixel and 16-bit values between.
template <int LINES, int TAP_COUNT, class F = Filter<TAP_COUNT>, class Strips, class Put>
INLINE void interpolate(const Strips& s, int phase_x, int phase_y, Put put) {
  constexpr int REACH = LINES + TAP_COUNT - 1;
  F across(phase_x), down(phase_y);
  if (!phase_x && !phase_y) {
#pragma unroll
    for (int y = 0; y < LINES; y++) put(y, s.line(y));
  } else if (!phase_y) {
#pragma unroll
    for (int y = 0; y < LINES; y++) put(y, across.across(s, y));
  } else if (!phase_x) {
    typename F::Operand operands[REACH];
#pragma unroll
    for (int y = 0; y < REACH; y++) {
      operands[y] = F::operand(s.line(y - F::BEFORE), s.line(min(y + 1, REACH - 1) - F::BEFORE));
      if (y >= TAP_COUNT - 1) put(y - TAP_COUNT + 1, down.apply(operands + y - TAP_COUNT + 1));
    }
  } else {
    decltype(across.across(s, 0)) lines[REACH];
#pragma unroll
    for (int y = 0; y < REACH; y++) {
      lines[y] = across.across(s, y - F::BEFORE);
      if (y >= TAP_COUNT - 1) put(y - TAP_COUNT + 1, down.down(lines + y - TAP_COUNT + 1));
    }
  }
}
