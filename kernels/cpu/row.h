// Row: one float per atom of a bank, in vector registers.
#pragma once
#include "patch.h"
#include "transform.h"

using Row = Lanes<float, ATOMS>;
using IntRow = Lanes<int, ATOMS>;

constexpr int KEPT_BANKS = MAX_BANKS - 1;

struct alignas(64) Directions {
  float lines[MAX_ATOMS][ATOMS];
  INLINE float* operator[](int t) { return lines[t]; }
};

INLINE Row load_row(const float* from) { return load<Row>(from); }
INLINE void store_row(float* to, Row row) { store(to, row); }
INLINE Row splat_row(float value) { return Row(value); }
INLINE float element(Row row, int atom) { return row[atom]; }
INLINE Row coefficient_row(const Coefficients& s) {
  return convert<Row>(convert<IntRow>(load<Lanes<i16, ATOMS>>(s.at)));
}
INLINE Row truncated(Row row) { return convert<Row>(convert<IntRow>(row)); }
INLINE Row with_sign(Row size, Row sign) { return __builtin_elementwise_copysign(size, sign); }
INLINE Row where_above(Row a, Row b, Row value) { return a > b ? value : Row(0.0f); }
INLINE int truncated_sum(Row row) { return total(convert<IntRow>(row)); }

INLINE void store_levels(i16* to, Row levels) {
  struct Parts {
    i32x8 at[8];
  } parts = bits_as<Parts>(convert<IntRow>(levels));
  for (int i = 0; i < 4; i++) store(to + 16 * i, concatenate(parts.at[2 * i], parts.at[2 * i + 1]));
}

INLINE IntRow atom_numbers() {
  return lanes_by<int, ATOMS>([](int atom) { return atom; });
}

INLINE Row add_at(Row row, int atom, float amount) {
  return row + (atom_numbers() == atom ? Row(amount) : Row(0.0f));
}

// A bit for each atom where a > b.
INLINE u64 above(Row a, Row b) {
#ifdef __wasm_simd128__
  struct Parts {
    v128_t at[16];
  } masks = bits_as<Parts>(a > b);
  auto eight = [&](int i) { return wasm_i16x8_narrow_i32x4(masks.at[i], masks.at[i + 1]); };
  u64 bits = 0;
#pragma unroll
  for (int i = 0; i < 16; i += 4)
    bits |= u64(wasm_i8x16_bitmask(wasm_i8x16_narrow_i16x8(eight(i), eight(i + 2)))) << 4 * i;
  return bits;
#else
  return bits_as<u64>(convert<Lanes<bool, ATOMS>>(a > b));
#endif
}

// The atom with the highest score, or -1 if none is positive. The index rides in the score's
// six lowest bits, so one maximum finds both and near ties go to the lowest atom.
INLINE int best_positive(Row scores) {
  int key = __builtin_reduce_max((bits_as<IntRow>(scores) | 63) ^ atom_numbers());
  return key < ATOMS ? -1 : ~key & 63;
}

// The inner products of a patch's coefficients with a bank's atoms, in the coefficients' unit.
INLINE void correlate(const Coefficients& coefficients, const i16* atoms, Coefficients& out) {
#ifdef __AVX512BW__
  __m512i sums[4] = {};
#pragma unroll 4
  for (int i = 0; i < ATOMS; i += 2, atoms += 2 * ATOMS) {
    __m512i pair = _mm512_set1_epi32(load<int>(coefficients.at + i));
#pragma unroll
    for (int j = 0; j < 4; j++)
      sums[j] = _mm512_add_epi32(sums[j], _mm512_madd_epi16(pair, load<__m512i>(atoms + 32 * j)));
  }
#elif defined(__aarch64__)
  // Even and odd frequencies are summed apart, by widening multiply-adds, for 32 atoms at a time.
  int32x4_t sums[16];
  for (int half = 0; half < 2; half++) {
    int32x4_t apart[16] = {};
    for (int i = 0; i < ATOMS; i += 2) {
      int16x8_t pair = bits_as<int16x8_t>(low_half(repeat_pair(coefficients.at + i)));
#pragma unroll
      for (int j = 0; j < 8; j++) {
        int16x8_t four = vld1q_s16(atoms + (i + half) * ATOMS + 8 * j);
        apart[2 * j] = vmlal_s16(apart[2 * j], vget_low_s16(four), vget_low_s16(pair));
        apart[2 * j + 1] = vmlal_high_s16(apart[2 * j + 1], four, pair);
      }
    }
#pragma unroll
    for (int j = 0; j < 8; j++) sums[8 * half + j] = vpaddq_s32(apart[2 * j], apart[2 * j + 1]);
  }
#else
  i32x8 sums[8] = {};
#pragma unroll 2
  for (int i = 0; i < ATOMS; i += 2, atoms += 2 * ATOMS) {
    i16x16 pair = repeat_pair(coefficients.at + i);
#pragma unroll
    for (int j = 0; j < 8; j++) sums[j] += multiply_pairs(pair, load<i16x16>(atoms + 16 * j));
  }
#endif
  auto rounded = [&](int i) {
    return (load<i32x8>(reinterpret_cast<int*>(sums) + i) + 2048) >> 12;
  };
#pragma unroll
  for (int i = 0; i < ATOMS; i += 16)
    store(out.at + i, max(concatenate(rounded(i), rounded(i + 8)), i16x16(-32767)));
}
