// Light compensation's pixel loops.
#pragma once
#include "team.h"
// The shared code calls the vector functions above.
#include "../common/light.h"

// The arithmetic of compensated_luma, in 16 bits.
INLINE void compensate_luma(const Light& light, const u8* from, u8* to, long count) {
  static_assert(KNOT_SPACING == 32 && KNOTS == 9);
  i16x8 knots = load<i16x8>(light.curve);
  i16x8 slopes = load<i16x8>(light.curve + 1) - knots;
  for (long i = 0; i < count; i += 16) {
    i16x16 luma = widen(load<u8x16>(from + i));
    i16x16 knot = luma >> 5;
    i16x16 change = look_up(knots * 32, knot) + look_up(slopes, knot) * (luma & 31);
    store(to + i, narrow(luma + multiply_q15(change, 256)));
  }
}

// Two lines of a block at a time. A pixel's luma is the first of its four.
INLINE void compensate_chroma(const i16* weights, const u8* luma, const u8* from, u8* to,
                              long width) {
  for (int y = 0; y < 8; y += 2)
    for (long x = 0; x < width; x += 8) {
      const u8* first = luma + 4 * y * width + 2 * x;
      i16x16 lumas = joined(load<i16x8>(first), load<i16x8>(first + 4 * width)) & 255;
      long at = y * width + x;
      i16x16 pixels = widen(load_halves(from + at, from + at + width));
      store_halves(to + at, to + at + width, narrow(compensated_chroma(weights, pixels, lumas)));
    }
}

inline void compensate_light(const FrameContext& fc, const Team* team) {
  const FrameBuffer &from = fc.stored_reference, &to = fc.reference;
  share(team, fc.rows, [&](int row) {
    long area = 64L * fc.columns;
    const u8* luma = from.y + 4 * area * row;
    if (changes_plane(fc.light, 0))
      compensate_luma(fc.light, luma, to.y + 4 * area * row, 4 * area);
    else
      __builtin_memcpy(to.y + 4 * area * row, luma, 4 * area);
    long at = area * row;
    compensate_chroma(fc.light.chroma[0], luma, from.u + at, to.u + at, 8 * fc.columns);
    compensate_chroma(fc.light.chroma[1], luma, from.v + at, to.v + at, 8 * fc.columns);
  });
}
