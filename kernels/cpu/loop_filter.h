// The loop filter's pixel loops, two quarters side by side, and its passes over a frame.
#pragma once
#include "motion.h"
#include "stages.h"
// The shared code calls the functions above.
#include "../common/loop_filter.h"

// The filter works on bytes, as many lines of a block at a time as fill a register.
constexpr int FILTERED_LINES = VECTOR_BYTES / 16;
using Bytes = Lanes<u8, 16 * FILTERED_LINES>;
using SignedBytes = Lanes<i8, 16 * FILTERED_LINES>;
using Words = Lanes<i16, 8 * FILTERED_LINES>;

// Clips pixels to within a limit of the centre, which leaves their difference from it in a byte.
struct Clipper {
  Bytes low, high;

  INLINE Clipper(Bytes centre, int limit)
      : low(__builtin_elementwise_sub_sat(centre, Bytes(u8(limit)))),
        high(__builtin_elementwise_add_sat(centre, Bytes(u8(limit)))) {}
  INLINE Bytes operator()(Bytes pixels) const { return clamp(pixels, low, high); }
};

// The taps of a block's left and right quarters, and the filter's sums for some lines of them.
class FilterSums {
 public:
#ifdef __AVX2__
  // The multiply-add of bytes takes unsigned samples, so these come with a bias that `start`
  // undoes.
  static constexpr u8 BIAS = 64;

  INLINE explicit FilterSums(const i16* const* taps) {
    for (int side = 0; side < 2; side++) {
      start[side] = 16;
      for (int i = 0; i < FILTER_PAIRS; i++) {
        int narrow = taps[side][i], wide = taps[side][FILTER_PAIRS + i];
        weights[side][i] = i16((narrow & 255) | wide << 8);
        start[side] -= i16(BIAS * (narrow + wide));
      }
    }
  }

  INLINE void add(int pair, Bytes narrow, Bytes wide, Words* sums) const {
    for (int side = 0; side < 2; side++)
      sums[side] += multiply_byte_pairs(zip_bytes(narrow, wide, side), weights[side][pair]);
  }

  static INLINE SignedBytes corrections(const Words* sums) {
    return pack_signed(sums[0] >> 5, sums[1] >> 5);
  }

  Words start[2];

 private:
  Words weights[2][FILTER_PAIRS];
#else
  // Bytes have no multiply here, so whole words are multiplied, and their odd bytes once more. The
  // difference is the even bytes' product. Samples come with a bias, which `start` undoes.
  static constexpr u8 BIAS = 64;

  INLINE explicit FilterSums(const i16* const* taps) {
    Words even = 16;
    for (int i = 0; i < FILTER_TAPS; i++) {
      weights[i] =
          __builtin_shufflevector(Words(taps[0][i]), Words(taps[1][i]), 0, 0, 0, 0, 8, 8, 8, 8);
      even -= weights[i] * i16(BIAS);
    }
    start[0] = even * 257;
    start[1] = even;
  }

  INLINE void add(int pair, Bytes narrow, Bytes wide, Words* sums) const {
    auto odd = [](Bytes samples) { return bits_as<Words>(bits_as<Lanes<u16, 8>>(samples) >> 8); };
    Words first = weights[pair], second = weights[FILTER_PAIRS + pair];
    sums[0] += bits_as<Words>(narrow) * first + bits_as<Words>(wide) * second;
    sums[1] += odd(narrow) * first + odd(wide) * second;
  }

  static INLINE SignedBytes corrections(const Words* sums) {
    auto limited = [](Words sum) { return clamp(sum >> 5, Words(-128), Words(127)); };
    return bits_as<SignedBytes>((limited(sums[0] - sums[1] * 256) & 255) | limited(sums[1]) * 256);
  }

  Words start[2];

 private:
  Words weights[FILTER_TAPS];
#endif
};

// The classes of the two quarters whose first line is `top`.
INLINE void classify(Area area, int top, int step, int* classes) {
  auto line = [&](int y, int x) { return widen(load<u8x16>(area.at + y * area.stride + x)); };
  i16x16 laplacians[4] = {};
#pragma unroll
  for (int y = top + 1; y < top + 8; y += 2)
#pragma unroll
    for (int i = 0; i < 4; i++) {
      int down = FILTER_OFFSETS[i][0], across = FILTER_OFFSETS[i][1];
      laplacians[i] += absolute(line(y + down, across) + line(y - down, -across) - line(y, 0) * 2);
    }
  auto widened = [&](int i) { return multiply_pairs(laplacians[i], i16x16(1)); };
  i32x8 sums = add_pairs(add_pairs(widened(0), widened(1)), add_pairs(widened(2), widened(3)));
  classes[0] = filter_class(sums[0], sums[1], sums[2], sums[3], step);
  classes[1] = filter_class(sums[4], sums[5], sums[6], sums[7], step);
}

// Writes a block's 256 corrections. It reads the deblocked picture, which must not change
// meanwhile.
ROUTINE void find_corrections(const FrameContext& fc, MotionScratch& s, int column, int row,
                              int group, i8* __restrict corrections) {
  int step = offset_step(fc.luma.step, fc.blocks[row * fc.columns + column].step_offset);
  Area area = area_at<16>(fc.recon.y, fc.columns * 16, fc.rows * 16, column * 16, row * 16, true,
                          true, s.margins[0]);
  auto lines = [&](int y, int x) {
    const u8* at = area.at + y * area.stride + x;
#if defined(WIDE_VECTORS)
    const u8* third = at + 2 * area.stride;
    return joined(load_lines(at, at + area.stride), load_lines(third, third + area.stride));
#elif defined(__AVX2__)
    return load_lines(at, at + area.stride);
#else
    return load<Bytes>(at);
#endif
  };
  int classes[4];
  for (int half = 0; half < 2; half++) classify(area, 8 * half, step, classes + 2 * half);
  for (int half = 0; half < 2; half++) {
    const i16* taps[2] = {filter_taps(fc, group, classes[2 * half]),
                          filter_taps(fc, group, classes[2 * half + 1])};
    FilterSums filter(taps);
#pragma nounroll
    for (int y = 8 * half; y < 8 * half + 8; y += FILTERED_LINES) {
      Bytes centre = lines(y, 0);
      Bytes offset = FilterSums::BIAS - centre - centre;
      Clipper narrow(centre, narrow_clip(step)), wide(centre, wide_clip(step));
      Words sums[2] = {filter.start[0], filter.start[1]};
#pragma unroll
      for (int i = 0; i < FILTER_PAIRS; i++) {
        int down = FILTER_OFFSETS[i][0], across = FILTER_OFFSETS[i][1];
        Bytes a = lines(y + down, across), b = lines(y - down, -across);
        filter.add(i, narrow(a) + narrow(b) + offset, wide(a) + wide(b) + offset, sums);
      }
      store(corrections + 16 * y, FilterSums::corrections(sums));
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
  const u8* source = source_of(fc, row).y;
  i32x8 correlation = 0, energy = 0;
  for (int y = 0; y < 16; y++, at += stride) {
    i16x16 correction = correction_line(corrections, y);
    i16x16 error = widen(load<u8x16>(source + at)) - widen(load<u8x16>(fc.recon.y + at));
    add_products(correlation, correction, error);
    add_products(energy, correction, correction);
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

// An encoder, which is `measuring`, also sums what sets the gains.
inline void find_all_corrections(const FrameContext& fc, const Team* team, bool measuring) {
  MotionScratch scratch;
  i64 sums[FILTER_GROUPS][2] = {};
  share(team, fc.rows, [&](int row) {
    for (int column = 0, index = row * fc.columns; column < fc.columns; column++, index++) {
      int group = filter_group(fc.blocks[index]);
      if (!needs_corrections(fc, group, measuring)) continue;
      i8* corrections = fc.corrections + 256L * index;
      find_corrections(fc, scratch, column, row, group, corrections);
      if (measuring) measure_corrections(fc, column, row, corrections, sums[group]);
    }
  });
  for (int i = 0; i < 2 * FILTER_GROUPS; i++)
    __atomic_fetch_add(&fc.filter->sums[i / 2][i % 2], sums[i / 2][i % 2], __ATOMIC_RELAXED);
}

inline void apply_all_corrections(const FrameContext& fc, const Team* team) {
  share(team, fc.rows, [&](int row) {
    for (int column = 0, index = row * fc.columns; column < fc.columns; column++, index++) {
      int group = filter_group(fc.blocks[index]);
      if (needs_corrections(fc, group, false))
        apply_corrections(fc, column, row, fc.corrections + 256L * index, fc.filter->gains[group]);
    }
  });
}

inline void apply_loop_filter(CpuStages& stages, bool is_encoding) {
  stages.spread<find_all_corrections>(is_encoding);
  if (is_encoding) choose_gains(*stages.fc.filter);
  stages.spread<apply_all_corrections>();
}
