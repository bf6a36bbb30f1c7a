// Intra blocks in dependency order: a thread block to a row, each behind the row above.
#pragma once
#include "frame.cuh"

// Calls `work(column, row)` on all threads, for each block of one row that `wanted` picks. A row's
// progress is its first unfinished column. Rows are handed out in order, so the row that one waits
// for is already running.
template <class Wanted, class Work>
INLINE void follow_wavefront(const DeviceFrame& frame, Wanted wanted, Work work) {
  const FrameContext& fc = frame.fc;
  __shared__ int taken_row;
  if (!threadIdx.x) taken_row = int(atomicAdd(frame.counters + ROWS_TAKEN, 1u));
  __syncthreads();
  int row = taken_row;
  volatile u32* reached = frame.counters + COUNTERS + row;
  auto announce = [&](int column) {
    __threadfence();
    __syncthreads();
    if (!threadIdx.x) *reached = u32(column);
  };
  for (int first = 0; first < fc.columns; first += WARP) {
    bool mine = first + lane() < fc.columns && wanted(fc.blocks[row * fc.columns + first + lane()]);
    for (u32 left = __ballot_sync(ALL_LANES, mine); left; left &= left - 1) {
      int column = first + lowest_bit(left);
      announce(column);
      if (row % fc.slice_rows)
        while (reached[-1] < u32(min(column + 2, fc.columns))) {
        }
      __threadfence();
      sync();
      work(column, row);
    }
  }
  announce(fc.columns);
}
