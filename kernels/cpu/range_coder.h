// A multi-symbol range coder with adaptive CDFs, as in Daala and AV1. Writer and Reader have the
// same methods, which take the value to write and return the value coded, so one syntax serves
// both.
#pragma once
#include "../common/contexts.h"
#include "simd.h"

// Probabilities move 2^-adaptation of the way at each symbol. Terms' statistics vary less from
// place to place than modes', so they adapt more slowly.
constexpr int BLOCK_ADAPTATION = 6, TERM_ADAPTATION = 7;

// Each context's cumulative probabilities over 65536.
struct Cdfs {
  u16 at[CONTEXTS][SYMBOLS];
};

// Adapts the tables that it is given. A coder is small, so that a loop can copy it into registers.
class Model {
 public:
  explicit Model(Cdfs* tables) : cdfs(reinterpret_cast<u16 (*)[SYMBOLS]>(tables)) {}

  void replace(int context, const u16* cdf) { store(cdfs[context], load<u16x16>(cdf)); }

 protected:
  u16 (*cdfs)[SYMBOLS];

  static INLINE u16x16 numbers() {
    return u16x16{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  }

  // `reached` is set for the coded symbol and those before it.
  INLINE void adapt(int context, int adaptation, i16x16 reached) {
    u16x16 cdf = load<u16x16>(cdfs[context]);
    store(cdfs[context],
          reached ? cdf - (cdf >> u16(adaptation)) : cdf + (~cdf >> u16(adaptation)));
  }
};

class Writer : public Model {
 public:
  static constexpr bool READS = false;

  // `histogram`, if not null, counts each context's symbols.
  Writer(Cdfs& tables, u8* out, u32* histogram)
      : Model(&tables), start(out), next(out), histogram(histogram) {}

  INLINE int symbol(int context, int value, int adaptation = BLOCK_ADAPTATION) {
    const u16* cdf = cdfs[context];
    // Each symbol gets one unit of range besides its share, so that none is impossible.
    u32 from = ((range - SYMBOLS) * cdf[value] >> 16) + value;
    u32 upper = value == SYMBOLS - 1 ? 65536 : cdf[(value + 1) % SYMBOLS];
    u32 to = ((range - SYMBOLS) * upper >> 16) + value + 1;
    adapt(context, adaptation, bits_as<i16x16>(numbers()) <= i16(value));
    if (histogram) histogram[context * SYMBOLS + value]++;
    narrow_to(from, to - from);
    return value;
  }

  INLINE int bit(int value) {
    u32 half = range >> 1;
    narrow_to(-value & half, half + (value & range));
    return value;
  }

  i64 bits_written() const { return 8 * (next - start) + pending; }

  // Ends on the value in range with the most trailing zeros, which a reader supplies itself.
  int finish() {
    u64 mask = ~0ULL >> 1;
    while (((low + mask) & ~mask) >= low + range) mask >>= 1;
    low = (low + mask) & ~mask;
    for (int i = 0; i < 6; i++) {
      low <<= 8;
      pending += 8;
      flush<1>();
    }
    while (next > start && !next[-1]) next--;
    return int(next - start);
  }

 private:
  u8 *start, *next;
  u32* histogram;
  u64 low = 0;  // 16 + pending bits, and a carry
  u32 range = 65535;
  int pending = 0;

  INLINE void narrow_to(u32 from, u32 width) {
    int shift = __builtin_clz(width) - 16;
    low = (low + from) << shift;
    range = width << shift;
    pending += shift;
    if (pending >= 32) flush<4>();
  }

  template <int BYTES>
  INLINE void flush() {
    // A carry ripples back through the bytes already written.
    if (low >> (16 + pending))
      for (u8* p = next - 1; !++*p;) p--;
#pragma unroll
    for (int i = 0; i < BYTES; i++, pending -= 8) *next++ = u8(low >> (8 + pending));
    low &= (1ULL << (16 + pending)) - 1;
  }
};

class Reader : public Model {
 public:
  static constexpr bool READS = true;

  Reader(Cdfs* tables, const u8* data, int size) : Model(tables), next(data), end(data + size) {
    refill();
  }

  bool starts_in_range() const { return window >> 48 < range; }

  INLINE int symbol(int context, int, int adaptation = BLOCK_ADAPTATION) {
    // All 16 bounds are compared at once.
    u16x16 bounds = scaled(load<u16x16>(cdfs[context]), u16(range - SYMBOLS)) + numbers();
    i16x16 reached = bounds <= u16(window >> 48);
    int value = last_set(reached);
    u16 edges[SYMBOLS + 1];
    store(edges, bounds);
    edges[SYMBOLS] = u16(range);
    adapt(context, adaptation, reached);
    narrow_to(edges[value], edges[value + 1] - edges[value]);
    return value;
  }

  INLINE int bit(int) {
    u32 half = range >> 1;
    int value = window >> 48 >= half;
    narrow_to(-value & half, half + (value & range));
    return value;
  }

 private:
  const u8 *next, *end;
  u64 window = 0;  // the value less the range's start, in the top 16 bits
  u32 range = 65535;
  int filled = 0;

  static INLINE u16x16 scaled(u16x16 cdf, u16 by) {
#ifdef __wasm_simd128__
    // There is no high half of a 16-bit product, but the odd halves of 32-bit ones are as good.
    auto products =
        bits_as<Lanes<u16, 32>>(convert<Lanes<u32, 16>>(cdf) * convert<Lanes<u32, 16>>(u16x16(by)));
    return products.odd;
#else
    return convert<u16x16>(convert<Lanes<u32, 16>>(cdf) * u32(by) >> 16);
#endif
  }

  static INLINE int last_set(i16x16 reached) {
#ifdef __AVX2__
    return (bit_count(u32(_mm256_movemask_epi8(bits_as<__m256i>(reached)))) >> 1) - 1;
#elif defined(__aarch64__)
    return -total(reached) - 1;
#elif defined(__wasm_simd128__)
    v128_t bytes =
        wasm_i8x16_narrow_i16x8(bits_as<v128_t>(reached.lo), bits_as<v128_t>(reached.hi));
    return bit_count(wasm_i8x16_bitmask(bytes)) - 1;
#else
    return 31 - __builtin_clz(bits_as<u16>(convert<Lanes<bool, 16>>(reached)));
#endif
  }

  INLINE void narrow_to(u32 from, u32 width) {
    int shift = __builtin_clz(width) - 16;
    window = (window - (u64(from) << 48)) << shift;
    range = width << shift;
    filled -= shift;
    if (filled < 16) refill();
  }

  INLINE void refill() {
    if (end - next >= 4) {
      window |= u64(__builtin_bswap32(load<u32>(next))) << (32 - filled);
      next += 4;
      filled += 32;
      return;
    }
    for (; filled <= 56; filled += 8)
      if (next < end) window |= u64(*next++) << (56 - filled);
  }
};
