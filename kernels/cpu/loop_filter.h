// The loop filter's pixel loops, two quarters side by side.
#pragma once
#include "motion.h"
// The shared code calls the functions above.
#include "../common/loop_filter.h"

// Writes a block's 256 corrections. It reads the deblocked picture, which must not change
// meanwhile.
ROUTINE void find_corrections(const FrameContext& fc, MotionScratch& s, int column, int row,
                              int group, i8* corrections) {
  int step = offset_step(fc.luma.step, fc.blocks[row * fc.columns + column].step_offset);
  Area area = area_at<16>(fc.recon.y, fc.columns * 16, fc.rows * 16, column * 16, row * 16, true,
                          s.margins[0]);
  i16x16 narrow_limit = i16(narrow_clip(step));
  i16x16 wide_limit = i16(wide_clip(step));
  auto line = [&](int y, int x) { return widen(load<u8x16>(area.at + y * area.stride + x)); };
  for (int top = 0; top < 16; top += 8) {
    i16x16 laplacians[4] = {};
    for (int y = top + 1; y < top + 8; y += 2)
#pragma unroll
      for (int i = 0; i < 4; i++) {
        int down = FILTER_OFFSETS[i][0], across = FILTER_OFFSETS[i][1];
        laplacians[i] +=
            absolute(line(y + down, across) + line(y - down, -across) - line(y, 0) * 2);
      }
    const i16* taps[2];
#pragma unroll
    for (int side = 0; side < 2; side++) {
      auto sum = [&](int i) {
        return total(side ? high_half(laplacians[i]) : low_half(laplacians[i]));
      };
      taps[side] = filter_taps(fc, group, filter_class(sum(0), sum(1), sum(2), sum(3), step));
    }
    i16x16 weights[FILTER_TAPS];
#pragma unroll
    for (int i = 0; i < FILTER_TAPS; i++) weights[i] = joined(i16x8(taps[0][i]), i16x8(taps[1][i]));

    for (int y = top; y < top + 8; y++) {
      i16x16 centre = line(y, 0);
      i16x16 sum = 16;
#pragma unroll
      for (int i = 0; i < FILTER_PAIRS; i++) {
        int down = FILTER_OFFSETS[i][0], across = FILTER_OFFSETS[i][1];
        i16x16 a = clamp(line(y + down, across) - centre, -wide_limit, wide_limit);
        i16x16 b = clamp(line(y - down, -across) - centre, -wide_limit, wide_limit);
        sum += (a + b) * weights[FILTER_PAIRS + i];
        sum += (clamp(a, -narrow_limit, narrow_limit) + clamp(b, -narrow_limit, narrow_limit)) *
               weights[i];
      }
      store(corrections + 16 * y,
            convert<Lanes<i8, 16>>(clamp(sum >> 5, i16x16(-128), i16x16(127))));
    }
  }
}

INLINE i16x16 correction_line(const i8* corrections, int y) {
  return convert<i16x16>(load<Lanes<i8, 16>>(corrections + 16 * y));
}

// Adds a block's share of the two sums that best_gain takes.
INLINE void measure_corrections(const FrameContext& fc, int column, int row, const i8* corrections,
                                i64* sums) {
  long stride = fc.columns * 16;
  long at = row * 16 * stride + column * 16;
  i32x8 correlation = 0, energy = 0;
  for (int y = 0; y < 16; y++, at += stride) {
    i16x16 correction = correction_line(corrections, y);
    i16x16 error = widen(load<u8x16>(fc.source.y + at)) - widen(load<u8x16>(fc.recon.y + at));
    correlation += multiply_pairs(correction, error);
    energy += multiply_pairs(correction, correction);
  }
  sums[0] += total(correlation);
  sums[1] += total(energy);
}

INLINE void apply_corrections(const FrameContext& fc, int column, int row, const i8* corrections,
                              int gain) {
  long stride = fc.columns * 16;
  u8* pixels = fc.recon.y + row * 16 * stride + column * 16;
  for (int y = 0; y < 16; y++, pixels += stride) {
    i16x16 change = (correction_line(corrections, y) * i16(gain) + 8) >> 4;
    store(pixels, narrow(widen(load<u8x16>(pixels)) + change));
  }
}
