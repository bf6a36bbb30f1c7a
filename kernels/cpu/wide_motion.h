// A whole block's luma prediction and its cost, in vectors of 64 bytes. These take the place of
// motion.h's, with the same results. A vector holds a line of the block's upper half and the same
// line of its lower half, so that both passes of the filter take half the steps.
#pragma once
#include "motion.h"

#ifdef WIDE_VECTORS
struct BlockHalves : Area {
  INLINE u8x32 line(int y) const { return load_lines(at + y * stride, at + (y + 8) * stride); }
};

// Filter<6>, for BlockHalves.
class WideFilter {
 public:
  static constexpr int TAP_COUNT = 6, BEFORE = 2;
  using Operand = u8x64;

  INLINE explicit WideFilter(int phase) : taps(TAPS[phase]) {}

  INLINE i16x32 down(const i16x32* lines) const {
    i16x32 sum = 0;
#pragma unroll
    for (int i = 0; i < TAP_COUNT; i++) sum += lines[i] * i16(taps[i]);
    return rounded(sum);
  }

  // It loads eight bytes more than area_at promises. A picture's chroma follows its luma.
  INLINE i16x32 across(const BlockHalves& s, int y) const {
    const u8* upper = s.at + y * s.stride - BEFORE;
    u8x64 pixels = joined(load<u8x32>(upper), load<u8x32>(upper + 8 * s.stride));
    u8x64 pairs = lanes_by<u8, 64>([](int lane) { return (lane & 32) + (lane % 32 + 1) / 2; });
    Operand operands[TAP_COUNT];
#pragma unroll
    for (int i = 0; i < TAP_COUNT; i += 2)
      operands[i] = bits_as<u8x64>(
          _mm512_permutexvar_epi8(bits_as<__m512i>(pairs + u8(i)), bits_as<__m512i>(pixels)));
    return apply(operands);
  }

  static INLINE Operand operand(u8x32 line, u8x32 next) {
    return bits_as<u8x64>(widen(line) | widen(next) << 8);
  }

  INLINE i16x32 apply(const Operand* operands) const {
    i16x32 sum = 0;
#pragma unroll
    for (int i = 0; i < TAP_COUNT; i += 2)
      sum += multiply_byte_pairs(operands[i], i16x32(load<i16>(taps + i)));
    return rounded(sum);
  }

 private:
  const i8* taps;

  static INLINE i16x32 rounded(i16x32 sum) { return multiply_q15(sum, 1 << (15 - 6)); }
};

template <class Put>
INLINE void interpolate_halves(const LumaOrigin& from, Put put) {
  interpolate<8, 6, WideFilter>(BlockHalves{from}, from.phase_x, from.phase_y, put);
}

template <int N>
  requires(N == 16)
ROUTINE void predict_luma(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                          u8* __restrict out) {
  interpolate_halves(luma_origin<N>(fc, s, x, y, v), [&](int i, auto lines) {
    u8x32 pixels = narrow(lines);
    store(out + i * 16, pixels.lo);
    store(out + (i + 8) * 16, pixels.hi);
  });
}

template <int N>
  requires(N == 16)
ROUTINE int motion_cost(const FrameContext& fc, MotionScratch& s, int x, int y, MotionVector v,
                        float inverse_lambda) {
  long stride = fc.columns * 16;
  BlockHalves source{source_of(fc, y >> 4).y + y * stride + x, stride};
  i16x32 sums = 0;
  i32x16 squares = 0;
  interpolate_halves(luma_origin<N>(fc, s, x, y, v), [&](int i, auto lines) {
    i16x32 residuals = widen(source.line(i)) - widen(lines);
    sums += residuals;
    squares += multiply_pairs(residuals, residuals);
  });
  return Moments<N>{{sums.lo, sums.hi}, {squares.lo, squares.hi}}.cost(inverse_lambda);
}
#endif
