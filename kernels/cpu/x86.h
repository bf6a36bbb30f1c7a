// Operations of x86 alone: those on pairs of bytes, and those on vectors of 64 bytes.
#pragma once
#include "simd.h"

#ifdef __AVX2__
using u8x32 = Lanes<u8, 32>;

INLINE u8x32 load_lines(const u8* a, const u8* b) {
  return bits_as<u8x32>(joined(load<i16x8>(a), load<i16x8>(b)));
}

// Interleaves the first eight bytes of each sixteen, or with `high` the last eight.
INLINE u8x32 zip_bytes(u8x32 a, u8x32 b, bool high) {
  __m256i x = bits_as<__m256i>(a), y = bits_as<__m256i>(b);
  return bits_as<u8x32>(high ? _mm256_unpackhi_epi8(x, y) : _mm256_unpacklo_epi8(x, y));
}

// Products of neighbouring bytes, summed. Each word of `weights` is two signed bytes.
INLINE i16x16 multiply_byte_pairs(u8x32 bytes, i16x16 weights) {
  return bits_as<i16x16>(_mm256_maddubs_epi16(bits_as<__m256i>(bytes), bits_as<__m256i>(weights)));
}

// Eight of `a` and eight of `b` in turn, saturated to bytes.
INLINE Lanes<i8, 32> pack_signed(i16x16 a, i16x16 b) {
  return bits_as<Lanes<i8, 32>>(_mm256_packs_epi16(bits_as<__m256i>(a), bits_as<__m256i>(b)));
}
#endif

#ifdef WIDE_VECTORS
using u8x64 = Lanes<u8, 64>;
using i16x32 = Lanes<i16, 32>;
using i32x16 = Lanes<int, 16>;

INLINE u8x64 joined(u8x32 a, u8x32 b) {
  u8x64 both;
  both.lo = a;
  both.hi = b;
  return both;
}

INLINE i16x32 widen(u8x32 v) { return convert<i16x32>(v); }
INLINE i16x32 widen(i16x32 v) { return v; }
INLINE u8x32 narrow(u8x32 v) { return v; }
INLINE u8x32 narrow(i16x32 v) { return convert<u8x32>(clamp(v, i16x32(0), i16x32(255))); }

INLINE u8x64 zip_bytes(u8x64 a, u8x64 b, bool high) {
  __m512i x = bits_as<__m512i>(a), y = bits_as<__m512i>(b);
  return bits_as<u8x64>(high ? _mm512_unpackhi_epi8(x, y) : _mm512_unpacklo_epi8(x, y));
}

INLINE i16x32 multiply_byte_pairs(u8x64 bytes, i16x32 weights) {
  return bits_as<i16x32>(_mm512_maddubs_epi16(bits_as<__m512i>(bytes), bits_as<__m512i>(weights)));
}

INLINE Lanes<i8, 64> pack_signed(i16x32 a, i16x32 b) {
  return bits_as<Lanes<i8, 64>>(_mm512_packs_epi16(bits_as<__m512i>(a), bits_as<__m512i>(b)));
}

INLINE i32x16 multiply_pairs(i16x32 a, i16x32 b) {
  return bits_as<i32x16>(_mm512_madd_epi16(bits_as<__m512i>(a), bits_as<__m512i>(b)));
}

INLINE i16x32 multiply_q15(i16x32 v, int factor) {
  return bits_as<i16x32>(_mm512_mulhrs_epi16(bits_as<__m512i>(v), _mm512_set1_epi16(i16(factor))));
}
#endif
