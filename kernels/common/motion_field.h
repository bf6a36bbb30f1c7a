// A block's vectors, its neighbours', and the rate of the one given the others.
#pragma once
#include "background.h"

// Typical rates of the mode symbols for a merge candidate, a new vector and a split.
constexpr int MERGE_RATE = 28, NEW_RATE = 72, SPLIT_RATE = 72;

struct Neighbours {
  MotionVector left, up, right, down;
};

// `vector_of(index, quarter)` gives a block's vector. At the picture's edges, others stand in.
template <class Lookup>
INLINE Neighbours neighbours_by(const FrameContext& fc, int column, int row, Lookup vector_of) {
  int index = row * fc.columns + column;
  MotionVector left = column ? vector_of(index - 1, 1) : MotionVector{0, 0};
  MotionVector up = row ? vector_of(index - fc.columns, 2) : left;
  if (!column) left = up;
  return {left, up, column + 1 < fc.columns ? vector_of(index + 1, 0) : left,
          row + 1 < fc.rows ? vector_of(index + fc.columns, 0) : up};
}

INLINE Neighbours neighbours(const FrameContext& fc, int column, int row) {
  return neighbours_by(fc, column, row,
                       [&](int index, int quarter) { return fc.blocks[index].vectors[quarter]; });
}

INLINE bool in_range(MotionVector v) {
  return magnitude(v.x) <= MAX_VECTOR && magnitude(v.y) <= MAX_VECTOR;
}

// As if each component had an Exp-Golomb code.
INLINE int delta_rate(MotionVector v, MotionVector from) {
  return (bit_length(magnitude(v.x - from.x)) + bit_length(magnitude(v.y - from.y))) * 2 * BIT;
}

INLINE int rate_given(MotionVector v, MotionVector a, MotionVector b) {
  if (v == a || v == b) return a == b ? 0 : MERGE_RATE;
  if (v == background_vector()) return NEW_RATE;
  return NEW_RATE + min(delta_rate(v, a), delta_rate(v, b));
}

// A vector pays for its own symbols, and for part of what it does to the next blocks'. The weights
// of 4/8 and 5/8 are tuned: they add up to over 1, which favours a smooth field.
INLINE int vector_rate(MotionVector v, const Neighbours& n) {
  return (4 * rate_given(v, n.left, n.up) + 5 * rate_given(v, n.right, n.down)) >> 3;
}

// The vectors worth a try before any search, or false for one that repeats an earlier one.
INLINE bool candidate(int index, MotionVector own, const Neighbours& n, MotionVector& v) {
  v = index == 0   ? own
      : index == 1 ? n.left
      : index == 2 ? n.up
      : index == 3 ? n.right
      : index == 4 ? n.down
                   : MotionVector{0, 0};
  return !((index > 0 && v == own) || (index > 1 && v == n.left) || (index > 2 && v == n.up) ||
           (index > 3 && v == n.right) || (index > 4 && v == n.down));
}

INLINE Neighbours quarter_neighbours(const Neighbours& n, const Block& block, int quarter) {
  MotionVector left = quarter & 1 ? block.vectors[quarter - 1] : n.left;
  MotionVector up = quarter & 2 ? block.vectors[quarter - 2] : n.up;
  return {left, up, quarter & 1 ? n.right : left, quarter & 2 ? n.down : up};
}

INLINE int motion_rate(const Block& block, const Neighbours& n) {
  if (!block.split) return vector_rate(block.vectors[0], n);
  int total = SPLIT_RATE;
#pragma unroll
  for (int quarter = 0; quarter < 4; quarter++)
    total += vector_rate(block.vectors[quarter], quarter_neighbours(n, block, quarter));
  return total;
}

INLINE void set_motion(Block& block, MotionVector v) {
  block.vectors[0] = block.vectors[1] = block.vectors[2] = block.vectors[3] = v;
  block.split = 0;
}

// An intra block keeps the vectors that were found for it, but `split` then means its own.
INLINE bool is_split(const Block& block) {
  const MotionVector* v = block.vectors;
  return v[0] != v[1] || v[0] != v[2] || v[0] != v[3];
}

INLINE Block motion_only(const Block& stored) {
  Block block{};
#pragma unroll
  for (int quarter = 0; quarter < 4; quarter++) block.vectors[quarter] = stored.vectors[quarter];
  block.split = is_split(block);
  return block;
}

INLINE void store_motion(Block& stored, const Block& block) {
  sync();
  if (!leader()) return;
#pragma unroll
  for (int quarter = 0; quarter < 4; quarter++) stored.vectors[quarter] = block.vectors[quarter];
}
