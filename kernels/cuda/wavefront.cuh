// Intra blocks in dependency order: a warp to a row, each behind the row above.
#pragma once
#include "warp.cuh"

// Calls `work(column, row)` for each block of one row that `wanted` picks. `progress` holds a
// ticket and then each row's first unfinished column, all zero at launch. Rows are handed out
// in order, so the row that a warp waits for is already running.
template <class Wanted, class Work>
INLINE void follow_wavefront(const FrameContext& fc, u32* progress, Wanted wanted, Work work) {
  int row = int(take(progress, 1));
  volatile u32* reached = progress + 1 + row;
  auto announce = [&](int column) {
    __threadfence();
    sync();
    if (leader()) *reached = u32(column);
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
