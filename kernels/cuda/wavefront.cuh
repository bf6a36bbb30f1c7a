// Intra blocks in dependency order: a thread block to each row of a tile, behind the row above.
#pragma once
#include "../common/formats.h"
#include "frame.cuh"

// Calls `work(column, row)` on all threads, for each block of one tile's row that `wanted` picks. A
// row's progress is its first unfinished column. Rows are handed out in order, so the row that one
// waits for is already running.
template <class Wanted, class Work>
INLINE void follow_wavefront(const DeviceFrame& frame, Wanted wanted, Work work) {
  const FrameContext& fc = frame.fc;
  __shared__ int taken;
  if (!threadIdx.x) taken = int(atomicAdd(frame.counters + ROWS_TAKEN, 1u));
  __syncthreads();
  int tiles = tile_count(fc);
  int row = taken / tiles;
  int start = taken % tiles * tile_columns(fc);
  int end = min(start + tile_columns(fc), fc.columns);
  volatile u32* reached = frame.counters + COUNTERS + taken;
  auto announce = [&](int column) {
    __threadfence();
    __syncthreads();
    if (!threadIdx.x) *reached = u32(column);
  };
  for (int first = start; first < end; first += WARP) {
    bool mine = first + lane() < end && wanted(fc.blocks[row * fc.columns + first + lane()]);
    for (u32 left = __ballot_sync(ALL_LANES, mine); left; left &= left - 1) {
      int column = first + lowest_bit(left);
      announce(column);
      if (row % fc.slice_rows)
        while (reached[-tiles] < u32(min(column + 2, end))) {
        }
      __threadfence();
      sync();
      work(column, row);
    }
  }
  announce(end);
}
