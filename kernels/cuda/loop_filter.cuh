// The loop filter's pixel loops, a warp to a block. The twin of cpu/loop_filter.h.
#pragma once
#include "frame.cuh"
#include "motion.cuh"
// The shared code calls the functions above.
#include "../common/loop_filter.h"

constexpr int WINDOW = 16 + 2 * FILTER_REACH;

// A pixel's neighbour, less the pixel. `side` is 1 or -1.
INLINE int difference(const i16* centre, int pair, int side) {
  return centre[side * (FILTER_OFFSETS[pair][0] * WINDOW + FILTER_OFFSETS[pair][1])] - *centre;
}

// A lane takes one pixel of the quarter's odd lines.
INLINE int quarter_class(const i16* corner, int step) {
  const i16* centre = corner + (lane() / 8 * 2 + 1) * WINDOW + lane() % 8;
  int sums[4];
#pragma unroll
  for (int i = 0; i < 4; i++)
    sums[i] = total(absolute(difference(centre, i, 1) + difference(centre, i, -1)));
  return filter_class(sums[0], sums[1], sums[2], sums[3], step);
}

INLINE int correction_at(const i16* centre, const i16* taps, int step) {
  int narrow = narrow_clip(step);
  int wide = wide_clip(step);
  int sum = 16;
#pragma unroll
  for (int i = 0; i < FILTER_PAIRS; i++) {
    int a = difference(centre, i, 1);
    int b = difference(centre, i, -1);
    sum += (clamp(a, -narrow, narrow) + clamp(b, -narrow, narrow)) * taps[i];
    sum += (clamp(a, -wide, wide) + clamp(b, -wide, wide)) * taps[FILTER_PAIRS + i];
  }
  return clamp(sum >> 5, -128, 127);
}

// `window` has room for WINDOW squared pixels.
INLINE void find_block_corrections(const FrameContext& fc, i16* window, int index, int group,
                                   bool measuring) {
  int width = fc.columns * 16;
  int left = index % fc.columns * 16;
  int top = index / fc.columns * 16;
  int step = offset_step(fc.luma.step, fc.blocks[index].step_offset);
  Plane plane{fc.recon.y, width, fc.rows * 16};
  each(WINDOW * WINDOW, [&](int i) {
    window[i] = i16(plane.at(left - FILTER_REACH + i % WINDOW, top - FILTER_REACH + i / WINDOW));
  });
  const i16* pixels = window + FILTER_REACH * WINDOW + FILTER_REACH;
  int correlation = 0, energy = 0;
  for (int quarter = 0; quarter < 4; quarter++) {
    const i16* taps = filter_taps(
        fc, group, quarter_class(pixels + quarter / 2 * 8 * WINDOW + quarter % 2 * 8, step));
    for (int i = lane(); i < 64; i += WARP) {
      int x = quarter % 2 * 8 + i % 8;
      int y = quarter / 2 * 8 + i / 8;
      const i16* centre = pixels + y * WINDOW + x;
      int correction = correction_at(centre, taps, step);
      fc.corrections[256 * index + 16 * y + x] = i8(correction);
      if (!measuring) continue;
      correlation += correction * (fc.source.y[(top + y) * width + left + x] - *centre);
      energy += correction * correction;
    }
  }
  if (!measuring) return;
  add_to(fc.filter->sums[group][0], total(correlation));
  add_to(fc.filter->sums[group][1], total(energy));
}

constexpr int FILTER_WARPS =
    4;  // per thread block; sparsecast_kernels/cuda/modules.py has the same

// An encoder, which is `measuring`, also sums what sets the gains.
extern "C" __global__ void find_corrections(Frame frame, int measuring) {
  const FrameContext& fc = frame->fc;
  __shared__ i16 windows[FILTER_WARPS][WINDOW * WINDOW];
  int index = warp_in_grid();
  if (index >= fc.columns * fc.rows) return;
  int group = filter_group(fc.blocks[index]);
  if (needs_corrections(fc, group, measuring))
    find_block_corrections(fc, windows[warp_in_block()], index, group, measuring);
}

extern "C" __global__ void set_gains(Frame frame) {
  const FrameContext& fc = frame->fc;
  if (!threadIdx.x) choose_gains(*fc.filter);
}

// A thread to each luma pixel.
extern "C" __global__ void apply_corrections(Frame frame) {
  const FrameContext& fc = frame->fc;
  int at = thread_in_grid();
  int index = at / 256;
  if (index >= fc.columns * fc.rows) return;
  int group = filter_group(fc.blocks[index]);
  if (!needs_corrections(fc, group, false)) return;
  int x = index % fc.columns * 16 + at % 16;
  int y = index / fc.columns * 16 + at / 16 % 16;
  u8& pixel = fc.recon.y[y * fc.columns * 16 + x];
  pixel = u8(clamp(pixel + ((fc.corrections[at] * fc.filter->gains[group] + 8) >> 4), 0, 255));
}
