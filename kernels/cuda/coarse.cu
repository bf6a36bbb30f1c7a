// The coarse layer, a warp to a patch. The twin of cpu/coarse.h.
#include "frame.cuh"
#include "row.cuh"
// The shared arithmetic calls the functions above.
#include "../common/coarse_filter.h"

constexpr int CELLS_AT_ONCE = 1;

INLINE void cell_errors(const u8* a, const u8* b, int stride, int, u8* errors) {
  int sum = 0;
  for (int i = 0; i < 2 * CELL; i++) {
    int at = i / 2 * stride + i % 2 * 4;
    sum += int(__vsadu4(word(a + at), 0u) - __vsadu4(word(b + at), 0u));
  }
  *errors = u8(cell_error(sum));
}

INLINE int interpolate_cells(const CoarseWindow& window, int x, int y) {
  auto between = [](int first, int second, int pixel) {
    return 16 * first + (second - first) * (2 * ((pixel + CELL / 2) % CELL) + 1);
  };
  const i8* above = window.cells + (y + CELL / 2) / CELL * WINDOW_CELLS + (x + CELL / 2) / CELL;
  const i8* below = above + WINDOW_CELLS;
  return between(between(above[0], above[1], x), between(below[0], below[1], x), y);
}

template <class Body>
INLINE void each_pixel(const CoarseArea& area, Body body) {
  each(area.width * area.height, [&](int i) { body(i % area.width, i / area.width); });
}

INLINE void add_in_place(const CoarseWindow& window, const CoarseArea& area) {
  each_pixel(area, [&](int x, int y) {
    u8& pixel = area.line(y)[x];
    pixel = u8(clamp(pixel + coarse_change(interpolate_cells(window, x, y), 0), 0, 255));
  });
}

INLINE void add_and_deband(const CoarseWindow& window, const CoarseArea& area, int limit, u8* out) {
  Plane plane{area.plane, area.stride, area.lines};
  each_pixel(area, [&](int x, int y) {
    int pixel = area.line(y)[x];
    int differences = 0, largest = 0;
#pragma unroll
    for (int i = 0; i < 4; i++) {
      int neighbour =
          plane.at(area.left + x + DEBAND_OFFSETS[i][1], area.top + y + DEBAND_OFFSETS[i][0]);
      differences += neighbour - pixel;
      largest = max(largest, magnitude(neighbour - pixel));
    }
    int change = coarse_change(interpolate_cells(window, x, y), largest <= limit ? differences : 0);
    out[y * COARSE_SIDE + x] = u8(clamp(pixel + change, 0, 255));
  });
}

INLINE void store_area(const u8* from, const CoarseArea& area) {
  each_pixel(area, [&](int x, int y) { area.line(y)[x] = from[y * COARSE_SIDE + x]; });
}

// The shared code calls the functions above.
#include "../common/coarse_pursuit.h"

constexpr int WARPS = 2;  // per thread block; sparsecast_kernels/cuda/modules.py has the same

extern "C" __global__ void code_coarse(Frame frame) {
  __shared__ BlockScratch spaces[WARPS];
  __shared__ float directions[WARPS][MAX_ATOMS * ATOMS];
  if (warp_in_grid() >= coarse_patches(frame->fc)) return;
  BlockScratch& s = spaces[warp_in_block()];
  if (leader()) s.pursuit.directions = {directions[warp_in_block()], directions[warp_in_block()]};
  code_coarse_patch(frame->fc, s, warp_in_grid());
}

extern "C" __global__ void reconstruct_coarse(Frame frame) {
  __shared__ MotionScratch spaces[WARPS];
  __shared__ BlockSamples samples[WARPS];
  if (warp_in_grid() < coarse_patches(frame->fc))
    reconstruct_cells(frame->fc, spaces[warp_in_block()], samples[warp_in_block()], warp_in_grid());
}

extern "C" __global__ void add_coarse(Frame frame, int is_last_pass) {
  __shared__ CoarseWindow windows[WARPS];
  if (warp_in_grid() < coarse_patches(frame->fc))
    add_coarse_patch(frame->fc, windows[warp_in_block()], warp_in_grid(), is_last_pass);
}

// Sends the host each patch's count, which is its first word, and the rest of those with terms.
extern "C" __global__ void export_coarse(Frame frame) {
  int index = warp_in_grid();
  if (index >= coarse_patches(frame->fc)) return;
  const CoarsePatch& patch = frame->fc.coarse[index];
  each(patch.code.count ? int(sizeof patch / 4) : 1, [&](int i) {
    reinterpret_cast<u32*>(frame->host_coarse + index)[i] = reinterpret_cast<const u32*>(&patch)[i];
  });
}
