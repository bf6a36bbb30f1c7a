// Motion search for one block, and its merge refinement. So that no block waits for another, a pass
// visits one parity of a checkerboard and reads only the other parity's vectors, which hold the
// previous frame's motion until their own pass has run.
#pragma once
#include "predict.h"
#include "residual.h"

constexpr int MAX_DIAMOND_STEPS = 16;  // pixels; the wide search is for more

// Typical rates of the mode symbols for a merge candidate, a new vector and a split.
constexpr int MERGE_RATE = 24, NEW_RATE = 64, SPLIT_RATE = 32;

struct Neighbours {
  MotionVector left, up, right, down;
};

struct Match {
  MotionVector vector;
  int cost;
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

INLINE Neighbours hinted_neighbours(const FrameContext& fc, int column, int row) {
  return neighbours_by(fc, column, row, [&](int index, int) { return fc.hints[index].vector; });
}

INLINE bool in_range(MotionVector v) {
  return magnitude(v.x) <= MAX_VECTOR && magnitude(v.y) <= MAX_VECTOR;
}

// As if each component had an Exp-Golomb code.
INLINE int delta_rate(MotionVector v, MotionVector from) {
  return (bit_length(magnitude(v.x - from.x)) + bit_length(magnitude(v.y - from.y))) * 2 * BIT;
}

INLINE int price_beside(MotionVector v, MotionVector a, MotionVector b) {
  if (v == a || v == b) return a == b ? 0 : MERGE_RATE;
  return NEW_RATE + min(delta_rate(v, a), delta_rate(v, b));
}

// A vector pays for its own symbols, and for part of what it does to the next blocks'. The weights
// of 6/8 and 5/8 are tuned: they add up to over 1, which favours a smooth field.
INLINE int vector_rate(MotionVector v, const Neighbours& n) {
  return (6 * price_beside(v, n.left, n.up) + 5 * price_beside(v, n.right, n.down)) >> 3;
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

// The search for an N x N area at pixel (x, y), which is at `at` in the block.
template <int N>
struct Search {
  const FrameContext& fc;
  SearchScratch& s;
  Neighbours n;
  int x, y, at;
  int lambda = offset_threshold(fc.motion_lambda, s.step_offset);

  INLINE int penalty(MotionVector v) const { return lambda * vector_rate(v, n) >> 8; }

  // Measures by SATD after interpolation.
  INLINE void try_sub_pel(Match& best, MotionVector v) const { try_sub_pel(best, v, penalty(v)); }

  INLINE void try_sub_pel(Match& best, MotionVector v, int cost) const {
    if (cost >= best.cost || !in_range(v)) return;
    cost += motion_satd<N>(fc, s.motion, x, y, v, s.source.at + at, s.prediction.at + at);
    if (cost < best.cost) best = {v, cost};
  }

  // Measures by SAD. It is about half the SATD of a noisy residual, so the rate counts half.
  INLINE void try_full_pel(Match& best, MotionVector v) const {
    if (!in_range(v)) return;
    int cost = motion_sad<N>(fc, s.motion, x + (v.x >> 2), y + (v.y >> 2), s.source.at + at) +
               (lambda * delta_rate(v, n.left) >> 9);
    if (cost < best.cost) best = {v, cost};
  }

  // Small-diamond search: moves by one pixel until the centre is best.
  INLINE void diamond_search(Match& best) const {
    MotionVector from = best.vector;
    for (int step = 0; step < MAX_DIAMOND_STEPS; step++) {
      MotionVector centre = best.vector;
      for (int side = 0; side < 4; side++) {
        int reach = side & 1 ? 4 : -4;
        MotionVector v = moved(centre, side < 2 ? reach : 0, side < 2 ? 0 : reach);
        if (v != from) try_full_pel(best, v);
      }
      if (best.vector == centre) break;
      from = centre;
    }
  }

  // Eight points on each of four growing squares, for motion that no neighbour has found.
  INLINE void wide_search(Match& best) const {
    MotionVector centre = best.vector;
    for (int reach = 12; reach <= 96; reach *= 2)
      for (int i = 0; i < 9; i++)
        if (i != 4) try_full_pel(best, moved(centre, (i % 3 - 1) * reach, (i / 3 - 1) * reach));
    if (best.vector != centre) diamond_search(best);
  }

  // One step of `reach` horizontal, then one up or down. Returns whether it moved.
  INLINE bool refine(Match& best, int reach) const {
    MotionVector start = best.vector;
    for (int axis = 0; axis < 2; axis++) {
      MotionVector centre = best.vector;
      for (int side = -reach; side <= reach && best.vector == centre; side += 2 * reach)
        try_sub_pel(best, moved(centre, axis ? 0 : side, axis ? side : 0));
    }
    return best.vector != start;
  }

  // A predictive zonal search, as in EPZS: the spatial and temporal candidates with an early exit,
  // a full-pel search from the best one, and sub-pel refinement.
  INLINE Match run(MotionVector own) const {
    Match best{own, 1 << 30};
    int early_exit = offset_threshold(fc.speed.early_exit_satd, s.step_offset) * N * N >> 8;
    for (int i = 0; i < 6 && best.cost >= early_exit >> 1; i++) {
      MotionVector v;
      if (candidate(i, own, n, v)) try_sub_pel(best, v);
    }
    // A shift is tried as if the neighbours had it, since they are about to try it too.
    for (int i = 0; N == 16 && i < SHIFTS && packed(fc.shifts[i]); i++)
      try_sub_pel(best, fc.shifts[i], lambda * MERGE_RATE >> 8);
    if (best.cost < early_exit) return best;

    MotionVector start{i16((best.vector.x + 2) & ~3), i16((best.vector.y + 2) & ~3)};
    Match full_pel{start, 1 << 30};
    try_full_pel(full_pel, start);
    diamond_search(full_pel);
    if (N == 16 && full_pel.cost > offset_threshold(fc.speed.wide_search_sad, s.step_offset))
      wide_search(full_pel);
    bool jumped = full_pel.vector != start;
    if (jumped) {
      Match moved_match{full_pel.vector, 1 << 30};
      try_sub_pel(moved_match, full_pel.vector);
      // Half-pel refinement seldom gains more than a quarter of the cost.
      if (moved_match.cost < best.cost + (best.cost >> 2)) refine(moved_match, 2);
      if (moved_match.cost < best.cost) best = moved_match;
    } else if (fc.speed.sub_pel_rounds > 1) {
      refine(best, 2);
    }
    for (int round = 0; round < fc.speed.sub_pel_rounds; round++)
      if (!refine(best, 1)) break;
    return best;
  }
};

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
INLINE Block motion_only(const Block& stored) {
  Block block{};
#pragma unroll
  for (int quarter = 0; quarter < 4; quarter++) block.vectors[quarter] = stored.vectors[quarter];
  const MotionVector* v = block.vectors;
  block.split = v[0] != v[1] || v[0] != v[2] || v[0] != v[3];
  return block;
}

INLINE void store_motion(Block& stored, const Block& block) {
  sync();
  if (!leader()) return;
#pragma unroll
  for (int quarter = 0; quarter < 4; quarter++) stored.vectors[quarter] = block.vectors[quarter];
}

// The neighbours of parity 0 have not been searched yet, so their hints stand in.
INLINE void search_block(const FrameContext& fc, SearchScratch& s, int column, int row,
                         int parity) {
  Block& stored = fc.blocks[row * fc.columns + column];
  Neighbours n = parity ? neighbours(fc, column, row) : hinted_neighbours(fc, column, row);
  load_steps(fc, s, column, row);
  load_luma(fc, fc.source, column, row, s.source);
  MotionVector hint = fc.hints[row * fc.columns + column].vector;
  Match unsplit = Search<16>{fc, s, n, column * 16, row * 16, 0}.run(hint);
  Block block{};
  set_motion(block, unsplit.vector);
  if (unsplit.cost > offset_threshold(fc.speed.split_satd, s.step_offset)) {
    int cost = offset_threshold(fc.motion_lambda, s.step_offset) * SPLIT_RATE >> 8;
#pragma unroll
    for (int quarter = 0; quarter < 4; quarter++) {
      if (cost >= unsplit.cost) break;
      int x = column * 16 + (quarter & 1) * 8, y = row * 16 + (quarter >> 1) * 8;
      Match part =
          Search<8>{fc, s, quarter_neighbours(n, block, quarter), x, y, patch_offset(quarter)}.run(
              unsplit.vector);
      block.vectors[quarter] = part.vector;
      cost += part.cost;
    }
    if (cost >= unsplit.cost) set_motion(block, unsplit.vector);
  }
  store_motion(stored, block);
}

// The estimated cost of the residual that this motion leaves.
INLINE Cost estimate_motion(const FrameContext& fc, SearchScratch& s, const Block& block,
                            int column, int row) {
  predict_block(fc, s.motion, block, column, row, s.prediction);
  PatchErrors errors = patch_errors(s.source, s.prediction);
  Cost luma = 0;
#pragma unroll
  for (int patch = 0; patch < 4; patch++)
    luma += estimate<8>(fc, s, INTER_SMALL, patch, errors.at[patch]);
  return luma + estimate<8>(fc, s, CHROMA, 4, errors.at[4]) +
         estimate<8>(fc, s, CHROMA, 5, errors.at[5]);
}

// Merge refinement: takes a neighbour's vector where that is cheaper once the residual is coded.
// SATD overrates errors that quantisation would drop, so the search alone leaves the field too
// rough.
INLINE void refine_merge_block(const FrameContext& fc, SearchScratch& s, int column, int row) {
  Block& stored = fc.blocks[row * fc.columns + column];
  Neighbours n = neighbours(fc, column, row);
  Block best = motion_only(stored), other;
  // A split block has no one vector, so it gets one that equals no candidate.
  MotionVector own = best.split ? MotionVector{-32768, 0} : best.vectors[0];
  int own_rate = motion_rate(best, n);
  Cost best_cost = MAX_COST;
  for (int i = 1; i < 5; i++) {
    MotionVector v;
    if (!candidate(i, own, n, v)) continue;
    int other_rate = vector_rate(v, n);
    if (other_rate > own_rate) continue;
    if (best_cost == MAX_COST) {
      load_steps(fc, s, column, row);
      load_block(fc, fc.source, column, row, s.source);
      best_cost = estimate_motion(fc, s, best, column, row) + own_rate;
    }
    set_motion(other, v);
    Cost cost = estimate_motion(fc, s, other, column, row) + other_rate;
    if (cost < best_cost) {
      best_cost = cost;
      set_motion(best, v);
    }
  }
  if (best_cost != MAX_COST) store_motion(stored, best);
}
