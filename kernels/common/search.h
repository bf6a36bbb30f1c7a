// Motion search for one block, and its merge refinement. So that no block waits for another, a pass
// visits one parity of a checkerboard and reads only the other parity's vectors, which hold the
// previous frame's motion until their own pass has run.
#pragma once
#include "motion_field.h"
#include "steps.h"

constexpr int MAX_DIAMOND_STEPS = 16;  // pixels; the wide search is for more
constexpr float MAX_STEP_MOVE = 8;     // quarter pixels; gradients say nothing of what lies further
constexpr int MERGE_SLACK = 40;  // a neighbour's vector may cost this much more, and still be tried
constexpr int UNTRIED = 1 << 30;

// Packed vectors that are out of range. The second stands for a split block's own four.
constexpr u32 NO_VECTOR = 0x80008000, OWN_QUARTERS = 0x8000;

// The estimated cost of the luma residual that each motion would leave in one block.
struct MotionCosts {
  const FrameContext& fc;
  MotionScratch& scratch;
  int column, row;
  float inverse_lambda = offset_quantiser(fc.luma, step_offset_of(fc, column, row)).inverse_lambda;

  INLINE int left(int quarter) const { return column * 16 + (quarter & 1) * 8; }
  INLINE int top(int quarter) const { return row * 16 + (quarter >> 1) * 8; }
  INLINE CostCache& cache() const { return fc.caches[row * fc.columns + column]; }

  INLINE void forget() const {
    each(CACHED_COSTS, [&](int i) { cache().at[i] = {unpacked(NO_VECTOR), 0}; });
  }

  // The nine vectors around any one, but for two opposite corners, have slots of their own.
  template <class Measure>
  INLINE int cached(MotionVector v, Measure measure) const {
    Match& slot = cache().at[(v.x + 3 * v.y) & (CACHED_COSTS - 1)];
    if (slot.vector == v) return slot.cost;
    int cost = measure();
    sync();
    if (leader()) slot = {v, cost};
    sync();
    return cost;
  }

  // Of a luma quarter, or with N = 16 of the whole block.
  template <int N>
  INLINE int measure(MotionVector v, int quarter) const {
    return motion_cost<N>(fc, scratch, left(quarter), top(quarter), v, inverse_lambda);
  }

  template <int N>
  INLINE GradientSums gradients(MotionVector v, int quarter) const {
    return gradient_sums<N>(fc, scratch, left(quarter), top(quarter), v);
  }

  INLINE int of(MotionVector v) const {
    return cached(v, [&] { return measure<16>(v, 0); });
  }

  INLINE int of(const Block& block) const {
    if (!block.split) return of(block.vectors[0]);
    return cached(unpacked(OWN_QUARTERS), [&] {
      int cost = 0;
#pragma unroll
      for (int quarter = 0; quarter < 4; quarter++)
        cost += measure<8>(block.vectors[quarter], quarter);
      return cost;
    });
  }
};

// Without a branch, so that the next measurement can start before this one has ended.
INLINE void keep_better(Match& best, Match other) {
  u32 change = (packed(best.vector) ^ packed(other.vector)) & -u32(other.cost < best.cost);
  best = {unpacked(packed(best.vector) ^ change), min(best.cost, other.cost)};
}

// Keeps the normal equations' determinant positive, in flat areas and along straight edges.
INLINE int damping(int sum) { return (sum >> 10) + 16; }

// The search for a whole block, or with N = 8 for one of its quarters.
template <int N>
struct Search {
  const MotionCosts& costs;
  Neighbours n;
  int quarter;

  INLINE void attempt(Match& best, MotionVector v) const { attempt(best, v, vector_rate(v, n)); }

  INLINE void attempt(Match& best, MotionVector v, int rate) const {
    if (rate >= best.cost || !in_range(v)) return;
    keep_better(best, {v, rate + (N == 16 ? costs.of(v) : costs.measure<N>(v, quarter))});
  }

  // These are many and seldom come up again, so they pass the cache by.
  INLINE void attempt_full_pel(Match& best, MotionVector v) const {
    if (!in_range(v)) return;
    keep_better(best, {v, NEW_RATE + delta_rate(v, n.left) + costs.measure<N>(v, quarter)});
  }

  // Small-diamond search: moves by one pixel until the centre is best.
  INLINE void diamond_search(Match& best) const {
    MotionVector from = best.vector;
    for (int step = 0; step < MAX_DIAMOND_STEPS; step++) {
      MotionVector centre = best.vector;
      for (int side = 0; side < 4; side++) {
        int reach = side & 1 ? 4 : -4;
        MotionVector v = moved(centre, side < 2 ? reach : 0, side < 2 ? 0 : reach);
        if (v != from) attempt_full_pel(best, v);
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
        if (i != 4) attempt_full_pel(best, moved(centre, (i % 3 - 1) * reach, (i / 3 - 1) * reach));
    if (best.vector != centre) diamond_search(best);
  }

  // A quarter of a pixel across, then up or down. Returns whether it moved.
  INLINE bool refine(Match& best) const {
    MotionVector start = best.vector;
    for (int axis = 0; axis < 2; axis++) {
      MotionVector centre = best.vector;
      for (int side = -1; side <= 1 && best.vector == centre; side += 2)
        attempt(best, moved(centre, axis ? 0 : side, axis ? side : 0));
    }
    return best.vector != start;
  }

  // One Gauss-Newton step of Lucas and Kanade's method. It solves for the move that best explains
  // the residual by the picture's gradients, and tries that one vector if the share of the residual
  // that it explains could pay for it. Returns whether it moved.
  INLINE bool gradient_step(Match& best) const {
    GradientSums g = costs.gradients<N>(best.vector, quarter);
    float xx = float(g.xx + damping(g.xx)), yy = float(g.yy + damping(g.yy)), xy = float(g.xy);
    float inverse = 1.0f / (xx * yy - xy * xy);
    float across = (yy * float(g.xr) - xy * float(g.yr)) * inverse;
    float down = (xx * float(g.yr) - xy * float(g.xr)) * inverse;
    auto quarters = [](float move) {
      return nearest(clamp(move * 4.0f, -MAX_STEP_MOVE, MAX_STEP_MOVE));
    };
    MotionVector start = best.vector;
    MotionVector v = moved(start, quarters(across), quarters(down));
    if (v == start) return false;
    int rate = vector_rate(v, n);
    float explained = across * float(g.xr) + down * float(g.yr);
    float added_rate = float(rate - vector_rate(start, n));
    if (explained * float(2 * best.cost) < added_rate * float(g.rr)) return false;
    attempt(best, v, rate);
    return best.vector != start;
  }

  INLINE void descend(Match& best) const {
    for (int step = 0; step < costs.fc.speed.gradient_steps; step++)
      if (!gradient_step(best)) break;
  }

  // A diamond search from the nearest whole pixel, and a descent from where it ends.
  INLINE void full_pel_search(Match& best) const {
    MotionVector start{i16((best.vector.x + 2) & ~3), i16((best.vector.y + 2) & ~3)};
    Match found{start, UNTRIED};
    attempt_full_pel(found, start);
    diamond_search(found);
    if (found.cost > costs.fc.speed.wide_search_cost) wide_search(found);
    // Sub-pel refinement seldom gains more than a quarter of the cost.
    if (found.vector == start || found.cost >= best.cost + (best.cost >> 2)) return;
    descend(found);
    if (found.cost < best.cost) best = found;
  }

  // A predictive zonal search, as in EPZS: the spatial and temporal candidates with an early exit,
  // a descent from the best one, and a full-pel search where that is not enough.
  INLINE Match zonal_search(MotionVector own) const {
    const FrameContext& fc = costs.fc;
    Match best{own, UNTRIED};
    int early_exit = fc.speed.early_exit * N * N >> 8;
    for (int i = 0; i < 6 && best.cost >= early_exit >> 1; i++) {
      MotionVector v;
      if (candidate(i, own, n, v)) attempt(best, v);
    }
    // A shift is tried as if the neighbours had it, since they are about to try it too.
    for (int i = 0; N == 16 && i < SHIFTS && packed(fc.shifts[i]); i++)
      attempt(best, fc.shifts[i], MERGE_RATE);
    if (best.cost < early_exit) return best;

    descend(best);
    if (N == 16 && best.cost > fc.speed.full_pel_cost) full_pel_search(best);
    for (int round = 0; round < fc.speed.sub_pel_rounds; round++)
      if (!refine(best)) break;
    return best;
  }

  INLINE Match run(MotionVector own) const {
    Match best = zonal_search(own);
    if (!(costs.fc.tools & LONG_TERM_REFERENCE) || best.cost < costs.fc.speed.background_cost)
      return best;
    MotionVector v = background_vector();
    keep_better(best,
                {v, vector_rate(v, n) + (N == 16 ? costs.of(v) : costs.measure<N>(v, quarter))});
    return best;
  }
};

// The vector that a block holds from the last search, if it has kept its speed.
INLINE MotionVector extrapolated(const FrameContext& fc, int index) {
  MotionVector v = displacement(fc.blocks[index].vectors[0]);
  if (!packed(v)) return v;
  auto scaled = [&](int part) {
    return i16(clamp(nearest(float(part) * fc.motion_scale), -MAX_VECTOR, MAX_VECTOR));
  };
  return {scaled(v.x), scaled(v.y)};
}

INLINE void search_block(const FrameContext& fc, MotionScratch& scratch, int column, int row,
                         int parity) {
  auto not_yet_searched = [&](int index, int) { return extrapolated(fc, index); };
  Neighbours n =
      parity ? neighbours(fc, column, row) : neighbours_by(fc, column, row, not_yet_searched);
  MotionCosts costs{fc, scratch, column, row};
  costs.forget();
  Match unsplit = Search<16>{costs, n, 0}.run(extrapolated(fc, row * fc.columns + column));
  Block block;
  set_motion(block, unsplit.vector);
  if (unsplit.cost > fc.speed.split_cost) {
    int cost = SPLIT_RATE;
#pragma unroll
    for (int quarter = 0; quarter < 4; quarter++) {
      if (cost >= unsplit.cost) break;
      Search<8> search{costs, quarter_neighbours(n, block, quarter), quarter};
      Match part = search.run(unsplit.vector);
      block.vectors[quarter] = part.vector;
      cost += part.cost;
    }
    if (cost >= unsplit.cost) set_motion(block, unsplit.vector);
  }
  store_motion(fc.blocks[row * fc.columns + column], block);
}

// Merge refinement: takes a neighbour's vector where that is cheaper, now that all are known.
INLINE void refine_merge_block(const FrameContext& fc, MotionScratch& scratch, int column,
                               int row) {
  Block& stored = fc.blocks[row * fc.columns + column];
  if (stored.still) return;
  Neighbours n = neighbours(fc, column, row);
  Block block = motion_only(stored);
  int own_rate = motion_rate(block, n);
  if (!own_rate) return;
  MotionCosts costs{fc, scratch, column, row};
  MotionVector own = block.split ? unpacked(OWN_QUARTERS) : block.vectors[0];
  Match best{own, costs.of(block) + own_rate};
  for (int i = 1; i < 5; i++) {
    MotionVector v;
    if (!candidate(i, own, n, v)) continue;
    int rate = vector_rate(v, n);
    if (rate <= own_rate + MERGE_SLACK) Search<16>{costs, n, 0}.attempt(best, v, rate);
  }
  if (best.vector == own) return;
  set_motion(block, best.vector);
  store_motion(stored, block);
}
