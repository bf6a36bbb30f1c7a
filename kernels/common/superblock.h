// Superblocks: one vector for a square of 2x2 or 4x4 blocks. The syntax has no symbol for them,
// since blocks that all repeat a neighbour's vector cost next to nothing. But a search of one block
// at a time cannot get there: each block would first have to differ from its neighbours.
#pragma once
#include "search.h"
#include "still.h"

// In 16ths. An even field also makes the mode symbols cheaper, which rate_given does not count.
constexpr int MERGE_GAIN_WEIGHT = 32;
constexpr int SPLIT_BLOCK_RATE = 240;  // typical, beyond the first quarter's vector

struct Superblock {
  const FrameContext& fc;
  int left, top, right, bottom;

  INLINE Block& at(int column, int row) const { return fc.blocks[row * fc.columns + column]; }

  // Of the vectors that `vector_of(index, quarter)` gives beside the right and bottom edges. One
  // that differs from the block before it is taken to be coded as another merge candidate.
  template <class Lookup>
  INLINE int next_rate(Lookup vector_of) const {
    int differences = 0;
    for (int row = top; row < bottom && right < fc.columns; row++)
      differences += at(right, row).vectors[0] != vector_of(at(right - 1, row), 1);
    for (int column = left; column < right && bottom < fc.rows; column++)
      differences += at(column, bottom).vectors[0] != vector_of(at(column, bottom - 1), 2);
    return differences * MERGE_RATE;
  }

  INLINE int still_squares() const {
    int count = 0;
    for (int row = top; row < bottom; row += STILL_SIZE)
      for (int column = left; column < right; column += STILL_SIZE) count += at(column, row).still;
    return count;
  }

  INLINE int own_rate() const {
    int rate = next_rate([](const Block& block, int quarter) { return block.vectors[quarter]; });
    for (int row = top; row < bottom; row++)
      for (int column = left; column < right; column++) {
        const Block& block = at(column, row);
        Neighbours n = neighbours(fc, column, row);
        rate += rate_given(block.vectors[0], n.left, n.up) + is_split(block) * SPLIT_BLOCK_RATE;
      }
    return rate;
  }

  // The rate if every block had `v`, which only those along the edges would pay.
  INLINE int merged_rate(MotionVector v, const Neighbours& outer) const {
    int differences = 0;
    for (int row = top + 1; row < bottom && left; row++)
      differences += at(left - 1, row).vectors[1] != v;
    for (int column = left + 1; column < right && top; column++)
      differences += at(column, top - 1).vectors[2] != v;
    return rate_given(v, outer.left, outer.up) + differences * MERGE_RATE +
           next_rate([&](const Block&, int) { return v; });
  }

  // Takes from `gain` what the residuals would cost more, and gives up once it is down to `floor`.
  INLINE int net_gain(MotionScratch& scratch, MotionVector v, int gain, int floor) const {
    for (int row = top; row < bottom; row++)
      for (int column = left; column < right && gain > floor; column++) {
        Block own = motion_only(at(column, row));
        if (!own.split && own.vectors[0] == v) continue;
        MotionCosts costs{fc, scratch, column, row};
        gain += costs.of(own);
        gain -= costs.of(v);
      }
    return gain;
  }
};

// Tries the vectors left of and above the square, and those of its first and last blocks.
INLINE void merge_superblock(const FrameContext& fc, MotionScratch& scratch, int left, int top,
                             int size) {
  Superblock area{fc, left, top, min(left + size, fc.columns), min(top + size, fc.rows)};
  int still = area.still_squares();
  if (still * STILL_SIZE * STILL_SIZE >= size * size) return;
  int own_rate = area.own_rate();
  if (!own_rate) return;

  Neighbours outer = neighbours(fc, left, top);
  MotionVector first = area.at(left, top).vectors[0];
  MotionVector last = area.at(area.right - 1, area.bottom - 1).vectors[0];
  int best_gain = 0;
  Block best{};
  for (int i = 0; i < 4; i++) {
    MotionVector v;
    if (!candidate(i, outer.left, {outer.up, first, last, last}, v) || (still && packed(v)))
      continue;
    int saving = (own_rate - area.merged_rate(v, outer)) * MERGE_GAIN_WEIGHT >> 4;
    int gain = area.net_gain(scratch, v, saving, best_gain);
    if (gain <= best_gain) continue;
    best_gain = gain;
    set_motion(best, v);
  }
  if (!best_gain) return;
  for (int row = top; row < area.bottom; row++)
    for (int column = left; column < area.right; column++) store_motion(area.at(column, row), best);
}
