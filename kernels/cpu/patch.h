// From a patch's terms to pixels.
#pragma once
#include "wide_motion.h"

// A matrix's transpose, with neighbouring lines interleaved for multiply_pairs.
template <int LINES, int LENGTH>
constexpr Matrix<LENGTH / 2, 2 * LINES> paired(const Matrix<LINES, LENGTH>& m) {
  Matrix<LENGTH / 2, 2 * LINES> out{};
  for (int line = 0; line < LINES; line++)
    for (int i = 0; i < LENGTH; i++) out.at[i / 2][2 * line + i % 2] = m.at[line][i];
  return out;
}

TABLE auto PAIRED_UPSAMPLE = paired(UPSAMPLE);

// Eight outputs of a line times a matrix, rounded down by SHIFT bits.
template <int PAIRS, int SHIFT>
INLINE i32x8 times(const i16* line, const i16x16* matrix) {
  i32x8 sum = 1 << (SHIFT - 1);
#pragma unroll
  for (int i = 0; i < PAIRS; i++) sum += multiply_pairs(repeat_pair(line + 2 * i), matrix[i]);
  return sum >> SHIFT;
}

// Upsamples 8x8 to 16x16 in the DCT domain, across and then down, and adds the result.
INLINE void add_upsampled(const i16* small, u8* pixels) {
  i16x16 down[2][4];
  for (int side = 0; side < 2; side++) {
    i16x16 across[4];
    for (int i = 0; i < 4; i++) across[i] = load<i16x16>(PAIRED_UPSAMPLE.at[i] + 16 * side);
    for (int i = 0; i < 4; i++)
      down[side][i] = interleave(times<4, 12>(small + 16 * i, across),
                                 times<4, 12>(small + 16 * i + 8, across));
  }
  const i16* upsample = opaque(UPSAMPLE.at[0]);
  for (int y = 0; y < 16; y++) {
    i16x16 residual = concatenate(times<4, 16>(upsample + 8 * y, down[0]),
                                  times<4, 16>(upsample + 8 * y, down[1]));
    store(pixels + y * 16, narrow(widen(load<u8x16>(pixels + y * 16)) + residual));
  }
}

// Adds D·Γ to an 8x8 or 16x16 area of a block. The sums wrap at 32 bits.
ROUTINE void add_patch(MotionScratch&, const i16* atoms, const Term* terms, int count, int step,
                       bool large, u8* pixels) {
  // Even and odd pixels are summed apart.
  u32x8 even[4] = {}, odd[4] = {};
  for (int t = 0; t < count; t++) {
    i16 weight = i16(amplitude(terms[t].level, step));
#pragma unroll
    for (int i = 0; i < 4; i++) {
      i16x16 atom = load<i16x16>(atoms + terms[t].atom * ATOMS + 16 * i);
#ifdef __aarch64__
      even[i] += bits_as<u32x8>(convert<i32x8>(atom.even) * int(weight));
      odd[i] += bits_as<u32x8>(convert<i32x8>(atom.odd) * int(weight));
#else
      even[i] += bits_as<u32x8>(multiply_pairs(atom, bits_as<i16x16>(u32x8(u16(weight)))));
      odd[i] += bits_as<u32x8>(multiply_pairs(atom, bits_as<i16x16>(u32x8(u32(weight) << 16))));
#endif
    }
  }
  int shift = large ? 11 : 14;
  auto rounded = [&](u32x8 sum) {
    return min(max(bits_as<i32x8>(sum + (1u << (shift - 1))) >> shift, i32x8(-8191)), i32x8(8191));
  };
  alignas(32) i16 small[ATOMS];
#pragma unroll
  for (int i = 0; i < 4; i++) {
    i16x16 lines = interleave(rounded(even[i]), rounded(odd[i]));
    u8* p = pixels + 32 * i;
    if (large)
      store(small + 16 * i, lines);
    else
      store_halves(p, p + 16, narrow(widen(load_halves(p, p + 16)) + lines));
  }
  if (large) add_upsampled(opaque(small), pixels);
}
