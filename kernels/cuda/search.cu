// The motion stages, a warp to a block or to a square of them. The twin of cpu/encoder.cpp's.
#include "frame.cuh"
#include "motion.cuh"
// The shared block code calls the functions above.
#include "../common/superblock.h"

constexpr int WARPS = 4;  // per thread block; sparsecast_kernels/cuda/modules.py has the same

// Calls `body` with scratch, and the first column and row of each square of `size` blocks of one
// parity.
template <class Body>
INLINE void on_checkerboard(const FrameContext& fc, int size, int parity, Body body) {
  __shared__ MotionScratch spaces[WARPS];
  int pairs = (fc.columns + 2 * size - 1) / (2 * size);
  int y = warp_in_grid() / pairs;
  int x = warp_in_grid() % pairs * 2 + ((y + parity) & 1);
  if (y * size < fc.rows && x * size < fc.columns)
    body(spaces[warp_in_block()], x * size, y * size);
}

extern "C" __global__ void mark_still(Frame frame) {
  const FrameContext& fc = frame->fc;
  int across = (fc.columns + STILL_SIZE - 1) / STILL_SIZE;
  int top = warp_in_grid() / across * STILL_SIZE;
  if (top < fc.rows) mark_still_square(fc, warp_in_grid() % across * STILL_SIZE, top);
}

extern "C" __global__ void search(Frame frame, int parity) {
  const FrameContext& fc = frame->fc;
  on_checkerboard(fc, 1, parity, [&](MotionScratch& scratch, int column, int row) {
    if (!fc.blocks[row * fc.columns + column].still) search_block(fc, scratch, column, row, parity);
  });
}

extern "C" __global__ void refine_merge(Frame frame, int parity) {
  on_checkerboard(frame->fc, 1, parity, [&](MotionScratch& scratch, int column, int row) {
    refine_merge_block(frame->fc, scratch, column, row);
  });
}

extern "C" __global__ void merge_superblocks(Frame frame, int size, int parity) {
  on_checkerboard(frame->fc, size, parity, [&](MotionScratch& scratch, int column, int row) {
    merge_superblock(frame->fc, scratch, column, row, size);
  });
}
