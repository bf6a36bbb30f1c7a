// Superblocks: one vector for a square of 2x2 or 4x4 blocks. The syntax has no symbol for them,
// since blocks that all repeat a neighbour's vector cost next to nothing. But a search of one block
// at a time cannot get there: each block would first have to differ from its neighbours.
#pragma once
#include "search.h"

constexpr int MAX_SUPERBLOCK = 4;
// In 16ths. An even field also makes the mode symbols cheaper, which vector_rate does not count.
constexpr int MERGE_GAIN_WEIGHT = 18;

struct Superblock {
  const FrameContext& fc;
  int left, top, right, bottom;

  INLINE Block& at(int column, int row) const { return fc.blocks[row * fc.columns + column]; }

  INLINE int own_rate() const {
    int rate = 0;
    for (int row = top; row < bottom; row++)
      for (int column = left; column < right; column++)
        rate += motion_rate(motion_only(at(column, row)), neighbours(fc, column, row));
    return rate;
  }

  // The rate if every block had `v`. The stand-ins at the picture's edges count as having it too.
  INLINE int merged_rate(MotionVector v) const {
    int rate = 0;
    for (int row = top; row < bottom; row++)
      for (int column = left; column < right; column++) {
        Neighbours n = neighbours(fc, column, row);
        if (column > left || (!column && row > top)) n.left = v;
        if (row > top || (!row && column > left)) n.up = v;
        if (column + 1 < right || column + 1 == fc.columns) n.right = v;
        if (row + 1 < bottom || row + 1 == fc.rows) n.down = v;
        rate += vector_rate(v, n);
      }
    return rate;
  }

  // Takes from `gain` what the residuals would cost more, and gives up once it is down to `floor`.
  // `own_costs` holds those of the blocks' own vectors, or -1 until they are needed.
  INLINE Cost net_gain(SearchScratch& s, const Block& merged, Cost gain, Cost floor,
                       Cost* own_costs) const {
    for (int row = top; row < bottom; row++)
      for (int column = left; column < right && gain > floor; column++) {
        Block own = motion_only(at(column, row));
        if (!own.split && own.vectors[0] == merged.vectors[0]) continue;
        load_steps(fc, s, column, row);
        load_block(fc, fc.source, column, row, s.source);
        Cost* known = own_costs + (row - top) * MAX_SUPERBLOCK + column - left;
        Cost own_cost = *known < 0 ? estimate_motion(fc, s, own, column, row) : *known;
        sync();
        if (leader()) *known = own_cost;
        gain += own_cost - estimate_motion(fc, s, merged, column, row);
      }
    return gain;
  }
};

struct SuperblockScratch : SearchScratch {
  Cost own_costs[MAX_SUPERBLOCK * MAX_SUPERBLOCK];
};

// Tries the vectors left of and above the square, and those of its first and last blocks.
INLINE void merge_superblock(const FrameContext& fc, SuperblockScratch& s, int left, int top,
                             int size) {
  Superblock area{fc, left, top, min(left + size, fc.columns), min(top + size, fc.rows)};
  int own_rate = area.own_rate();
  if (!own_rate) return;

  Neighbours outer = neighbours(fc, left, top);
  MotionVector first = area.at(left, top).vectors[0];
  MotionVector last = area.at(area.right - 1, area.bottom - 1).vectors[0];
  each(MAX_SUPERBLOCK * MAX_SUPERBLOCK, [&](int i) { s.own_costs[i] = -1; });
  Cost best_gain = 0;
  Block best{};
  for (int i = 0; i < 4; i++) {
    MotionVector v;
    if (!candidate(i, outer.left, {outer.up, first, last, last}, v)) continue;
    Block merged{};
    set_motion(merged, v);
    Cost saving = (own_rate - area.merged_rate(v)) * MERGE_GAIN_WEIGHT >> 4;
    Cost gain = area.net_gain(s, merged, saving, best_gain, s.own_costs);
    if (gain <= best_gain) continue;
    best_gain = gain;
    best = merged;
  }
  if (!best_gain) return;
  for (int row = top; row < area.bottom; row++)
    for (int column = left; column < area.right; column++) store_motion(area.at(column, row), best);
}
