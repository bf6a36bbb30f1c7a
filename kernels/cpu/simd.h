// Vector types and the few operations that need a processor's own instructions.
// Everything else is written once, and the compiler splits it to the registers it has.
#pragma once
#include "../common/types.h"

#if defined(__SSE2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#elif defined(__wasm_simd128__)
#include <wasm_simd128.h>
#endif

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

// Before Ice Lake, registers of 64 bytes slow the whole core down.
#if defined(__AVX512VBMI__)
#define WIDE_VECTORS
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif

template <class T, int N>
using Lanes = T __attribute__((ext_vector_type(N)));
using u8x8 = Lanes<u8, 8>;
using u8x16 = Lanes<u8, 16>;
using i16x8 = Lanes<i16, 8>;
using i16x16 = Lanes<i16, 16>;
using u16x16 = Lanes<u16, 16>;
using i32x4 = Lanes<int, 4>;
using i32x8 = Lanes<int, 8>;
using u32x8 = Lanes<u32, 8>;
using u64x2 = Lanes<u64, 2>;
using f32x8 = Lanes<float, 8>;

template <class V>
INLINE V load(const void* from) {
  V v;
  __builtin_memcpy(&v, from, sizeof v);
  return v;
}
template <class V>
INLINE void store(void* to, V v) {
  __builtin_memcpy(to, &v, sizeof v);
}
template <class To, class From>
INLINE To bits_as(From v) {
  return __builtin_bit_cast(To, v);
}
template <class To, class From>
INLINE To convert(From v) {
  return __builtin_convertvector(v, To);
}
template <class V>
INLINE V absolute(V v) {
  return __builtin_elementwise_abs(v);
}
template <class V>
INLINE auto total(V v) {
  return __builtin_reduce_add(v);
}

template <class T, int N, class Value>
INLINE Lanes<T, N> lanes_by(Value value) {
  Lanes<T, N> lanes;
#pragma unroll
  for (int lane = 0; lane < N; lane++) lanes[lane] = T(value(lane));
  return lanes;
}

// Hides what a pointer holds, so that the compiler keeps a load as it is written.
template <class T>
INLINE T* opaque(T* pointer) {
  asm("" : "+r"(pointer) : : "memory");
  return pointer;
}

INLINE int lowest_bit(u64 bits) { return __builtin_ctzll(bits); }
INLINE int bit_count(u64 bits) { return __builtin_popcountll(bits); }
INLINE int bit_length(u32 value) { return 31 - __builtin_clz(2 * value + 1); }

// Ties go to even. Adding 1.5 * 2^23 leaves no bits for a fraction.
INLINE int nearest(float value) { return bits_as<int>(value + 0x1.8p23f) - 0x4B400000; }

template <class V>
INLINE V square_root(V v) {
  return __builtin_elementwise_sqrt(v);
}

// The shared block code is written for a team of lanes. On a CPU the team is one thread.
INLINE bool leader() { return true; }
INLINE void sync() {}
template <class Body>
INLINE void each(int count, Body body) {
  for (int i = 0; i < count; i++) body(i);
}

template <int N>
INLINE void copy_samples(const u8* from, u8* to) {
  store(to, load<Lanes<u8, N>>(from));
}
template <int N>
INLINE void fill_samples(u8* to, u8 value) {
  store(to, Lanes<u8, N>(value));
}
// Filters N + 2 samples by [1, 2, 1] / 4 into N.
template <int N>
INLINE void smooth_line(const u8* from, u8* to) {
  auto wide = [&](int at) { return convert<Lanes<u16, N>>(load<Lanes<u8, N>>(from + at)); };
  store(to, convert<Lanes<u8, N>>((wide(0) + wide(1) + wide(1) + wide(2) + 2) >> 2));
}

INLINE i16x8 low_half(i16x16 v) { return v.lo; }
INLINE i16x8 high_half(i16x16 v) { return v.hi; }
INLINE i16x16 joined(i16x8 a, i16x8 b) {
  return __builtin_shufflevector(a, b, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
}
INLINE i32x8 joined(i32x4 a, i32x4 b) {
  return __builtin_shufflevector(a, b, 0, 1, 2, 3, 4, 5, 6, 7);
}

INLINE i16x16 widen(u8x16 v) { return convert<i16x16>(v); }
INLINE i16x16 widen(i16x16 v) { return v; }

INLINE i16x16 multiply_bytes(u8x16 v, u8 factor) { return widen(v) * widen(u8x16(factor)); }

INLINE u8x16 narrow(u8x16 v) { return v; }
// Saturates to 0..255.
INLINE u8x16 narrow(i16x16 v) {
#if defined(__SSE2__)
  return bits_as<u8x16>(
      _mm_packus_epi16(bits_as<__m128i>(low_half(v)), bits_as<__m128i>(high_half(v))));
#elif defined(__wasm_simd128__)
  return bits_as<u8x16>(
      wasm_u8x16_narrow_i16x8(bits_as<v128_t>(low_half(v)), bits_as<v128_t>(high_half(v))));
#else
  return convert<u8x16>(min(max(v, i16x16(0)), i16x16(255)));
#endif
}

INLINE u8x16 load_halves(const u8* a, const u8* b) {
  return bits_as<u8x16>(u64x2{load<u64>(a), load<u64>(b)});
}
INLINE void store_halves(u8* a, u8* b, u8x16 v) {
  u64x2 halves = bits_as<u64x2>(v);
  store<u64>(a, halves[0]);
  store<u64>(b, halves[1]);
}

// Products of neighbouring pairs, summed.
INLINE i32x4 multiply_pairs(i16x8 a, i16x8 b) {
#if defined(__SSE2__)
  return bits_as<i32x4>(_mm_madd_epi16(bits_as<__m128i>(a), bits_as<__m128i>(b)));
#elif defined(__aarch64__)
  int16x8_t x = bits_as<int16x8_t>(a), y = bits_as<int16x8_t>(b);
  return bits_as<i32x4>(
      vpaddq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(y)), vmull_high_s16(x, y)));
#elif defined(__wasm_simd128__)
  return bits_as<i32x4>(wasm_i32x4_dot_i16x8(bits_as<v128_t>(a), bits_as<v128_t>(b)));
#else
  return convert<i32x4>(a.even) * convert<i32x4>(b.even) +
         convert<i32x4>(a.odd) * convert<i32x4>(b.odd);
#endif
}

INLINE i32x8 multiply_pairs(i16x16 a, i16x16 b) {
#ifdef __AVX2__
  return bits_as<i32x8>(_mm256_madd_epi16(bits_as<__m256i>(a), bits_as<__m256i>(b)));
#else
  return joined(multiply_pairs(low_half(a), low_half(b)),
                multiply_pairs(high_half(a), high_half(b)));
#endif
}

// Adds the products of each half to the same half of `sums`, in lanes that depend on the processor.
INLINE void add_products(i32x8& sums, i16x16 a, i16x16 b) {
#ifdef __aarch64__
  auto half = [](i32x4 sum, i16x8 p, i16x8 q) {
    int16x8_t x = bits_as<int16x8_t>(p), y = bits_as<int16x8_t>(q);
    int32x4_t low = vmlal_s16(bits_as<int32x4_t>(sum), vget_low_s16(x), vget_low_s16(y));
    return bits_as<i32x4>(vmlal_high_s16(low, x, y));
  };
  sums = joined(half(sums.lo, a.lo, b.lo), half(sums.hi, a.hi, b.hi));
#else
  sums += multiply_pairs(a, b);
#endif
}

// (v * factor + 16384) >> 15.
INLINE i16x8 multiply_q15(i16x8 v, int factor) {
  i16x8 factors = i16(factor);
#if defined(__SSSE3__)
  return bits_as<i16x8>(_mm_mulhrs_epi16(bits_as<__m128i>(v), bits_as<__m128i>(factors)));
#elif defined(__SSE2__)
  i16x8 high = bits_as<i16x8>(_mm_mulhi_epi16(bits_as<__m128i>(v), bits_as<__m128i>(factors)));
  return high + high + bits_as<i16x8>(((bits_as<Lanes<u16, 8>>(v * factors) >> 14) + 1) >> 1);
#elif defined(__aarch64__)
  return bits_as<i16x8>(vqrdmulhq_s16(bits_as<int16x8_t>(v), bits_as<int16x8_t>(factors)));
#else
  return bits_as<i16x8>(wasm_i16x8_q15mulr_sat(bits_as<v128_t>(v), bits_as<v128_t>(factors)));
#endif
}

INLINE int multiply_q15(int value, int factor) { return (value * factor + 16384) >> 15; }

INLINE i16x16 multiply_q15(i16x16 v, int factor) {
#ifdef __AVX2__
  return bits_as<i16x16>(_mm256_mulhrs_epi16(bits_as<__m256i>(v), _mm256_set1_epi16(i16(factor))));
#else
  return joined(multiply_q15(low_half(v), factor), multiply_q15(high_half(v), factor));
#endif
}

template <int BITS>
INLINE i16x16 rounded_shift(i16x16 v) {
#if defined(__SSSE3__) || defined(__aarch64__)
  return multiply_q15(v, 1 << (15 - BITS));
#else
  return (v + i16(1 << (BITS - 1))) >> BITS;
#endif
}

// a0+a1 a2+a3 b0+b1 b2+b3, in each half.
INLINE i32x8 add_pairs(i32x8 a, i32x8 b) {
  return __builtin_shufflevector(a, b, 0, 2, 8, 10, 4, 6, 12, 14) +
         __builtin_shufflevector(a, b, 1, 3, 9, 11, 5, 7, 13, 15);
}

INLINE i16x16 repeat_pair(const i16* pair) { return bits_as<i16x16>(i32x8(load<int>(pair))); }

// a0 b0 a1 b1 ..., from values that fit 16 bits.
INLINE i16x16 interleave(i32x8 a, i32x8 b) {
  return bits_as<i16x16>((bits_as<u32x8>(a) & 0xFFFF) | bits_as<u32x8>(b) << 16);
}

// a0 .. a7 b0 .. b7, saturated to 16 bits.
INLINE i16x16 concatenate(i32x8 a, i32x8 b) {
#ifdef __AVX2__
  __m256i mixed = _mm256_packs_epi32(bits_as<__m256i>(a), bits_as<__m256i>(b));
  return bits_as<i16x16>(_mm256_permute4x64_epi64(mixed, 0xD8));
#elif defined(__wasm_simd128__)
  auto narrowed = [](i32x8 v) {
    return bits_as<i16x8>(wasm_i16x8_narrow_i32x4(bits_as<v128_t>(v.lo), bits_as<v128_t>(v.hi)));
  };
  return joined(narrowed(a), narrowed(b));
#else
  i32x8 low(-32768), high(32767);
  return joined(convert<i16x8>(min(max(a, low), high)), convert<i16x8>(min(max(b, low), high)));
#endif
}

// The same values, in an order that depends on the processor.
INLINE i16x16 mingle(i32x8 a, i32x8 b) {
#ifdef __AVX2__
  return bits_as<i16x16>(_mm256_packs_epi32(bits_as<__m256i>(a), bits_as<__m256i>(b)));
#else
  return concatenate(a, b);
#endif
}

// Each index is from 0 to 7.
INLINE i16x16 look_up(i16x8 table, i16x16 indices) {
  [[maybe_unused]] i16x16 bytes = indices * 0x202 + 0x100;
#if defined(__AVX2__)
  return bits_as<i16x16>(
      _mm256_shuffle_epi8(bits_as<__m256i>(joined(table, table)), bits_as<__m256i>(bytes)));
#elif defined(__aarch64__)
  auto half = [&](i16x8 at) {
    return bits_as<i16x8>(vqtbl1q_u8(bits_as<uint8x16_t>(table), bits_as<uint8x16_t>(at)));
  };
  return joined(half(bytes.lo), half(bytes.hi));
#elif defined(__wasm_simd128__)
  auto half = [&](i16x8 at) {
    return bits_as<i16x8>(wasm_i8x16_swizzle(bits_as<v128_t>(table), bits_as<v128_t>(at)));
  };
  return joined(half(bytes.lo), half(bytes.hi));
#else
  i16x16 found = 0;
  for (i16 i = 0; i < 8; i++) found |= (indices == i) & table[i];
  return found;
#endif
}

INLINE u8x16 zip_low(u8x16 a, u8x16 b) {
  return __builtin_shufflevector(a, b, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
}
INLINE u8x16 zip_high(u8x16 a, u8x16 b) {
  return __builtin_shufflevector(a, b, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15,
                                 31);
}

// Each round rotates the bits of a byte's index in `lines` by one, so log2(n) rounds
// transpose a matrix of n lines.
template <int COUNT, int ROUNDS>
INLINE void shuffle_bytes(u8x16* lines) {
#pragma unroll
  for (int round = 0; round < ROUNDS; round++) {
    u8x16 next[COUNT];
#pragma unroll
    for (int i = 0; i < COUNT / 2; i++) {
      next[2 * i] = zip_low(lines[i], lines[i + COUNT / 2]);
      next[2 * i + 1] = zip_high(lines[i], lines[i + COUNT / 2]);
    }
#pragma unroll
    for (int i = 0; i < COUNT; i++) lines[i] = next[i];
  }
}
