// Motion search for one block. A pass visits one colour of a checkerboard and reads only the
// other colour's vectors, which hold the previous frame's motion until their own pass has run.
#pragma once
#include "predict.h"
#include "residual.h"

constexpr int MAX_VECTOR = 1024;
constexpr int MAX_DESCENT = 16;

// Guesses at the symbols of a neighbour's vector, of a new one, and of a split.
constexpr int SHARED_PRICE = 24, NEW_PRICE = 64, SPLIT_PRICE = 32;

struct Neighbours {
  Vector left, up, right, down;
};

struct Match {
  Vector vector;
  int cost;
};

INLINE Neighbours neighbours(const Job& job, int column, int row) {
  const Block* b = job.blocks + row * job.columns + column;
  Vector none{0, 0};
  Vector left = column ? b[-1].vectors[1] : none;
  Vector up = row ? b[-job.columns].vectors[2] : left;
  if (!column) left = up;
  return {left, up, column + 1 < job.columns ? b[1].vectors[0] : left,
          row + 1 < job.rows ? b[job.columns].vectors[0] : up};
}

INLINE bool in_reach(Vector v) {
  return magnitude(v.x) <= MAX_VECTOR && magnitude(v.y) <= MAX_VECTOR;
}

INLINE int delta_price(Vector v, Vector from) {
  return (bit_length(magnitude(v.x - from.x)) + bit_length(magnitude(v.y - from.y))) * 2 * BIT;
}

INLINE int price_beside(Vector v, Vector a, Vector b) {
  if (v == a || v == b) return a == b ? 0 : SHARED_PRICE;
  return NEW_PRICE + lesser(delta_price(v, a), delta_price(v, b));
}

// A vector pays for its own symbols, and for part of what it does to the next blocks'.
INLINE int vector_price(Vector v, const Neighbours& n) {
  return (6 * price_beside(v, n.left, n.up) + 5 * price_beside(v, n.right, n.down)) >> 3;
}

// The vectors worth a try before any search, or false for one that repeats an earlier one.
INLINE bool candidate(int index, Vector own, const Neighbours& n, Vector& v) {
  v = index == 0   ? own
      : index == 1 ? n.left
      : index == 2 ? n.up
      : index == 3 ? n.right
      : index == 4 ? n.down
                   : Vector{0, 0};
  return !((index > 0 && v == own) || (index > 1 && v == n.left) || (index > 2 && v == n.up) ||
           (index > 3 && v == n.right) || (index > 4 && v == n.down));
}

// The search for an N x N area at pixel (x, y), which is at `at` in the tiles.
template <int N>
struct Search {
  const Job& job;
  SearchSpace& s;
  Neighbours n;
  int x, y, at;

  INLINE int penalty(Vector v) const { return job.motion_lambda * vector_price(v, n) >> 8; }

  INLINE void try_fine(Match& best, Vector v) const {
    int cost = penalty(v);
    if (cost >= best.cost || !in_reach(v)) return;
    cost += moved_satd<N>(job, s.motion, x, y, v, s.source.at + at, s.prediction.at + at);
    if (cost < best.cost) best = {v, cost};
  }

  INLINE void try_whole(Match& best, Vector v) const {
    if (!in_reach(v)) return;
    int cost = moved_sad<N>(job, s.motion, x + (v.x >> 2), y + (v.y >> 2), s.source.at + at) +
               (job.motion_lambda * delta_price(v, n.left) >> 9);
    if (cost < best.cost) best = {v, cost};
  }

  INLINE void descend(Match& best) const {
    Vector from = best.vector;
    for (int step = 0; step < MAX_DESCENT; step++) {
      Vector centre = best.vector;
      for (int side = 0; side < 4; side++) {
        int reach = side & 1 ? 4 : -4;
        Vector v = moved(centre, side < 2 ? reach : 0, side < 2 ? 0 : reach);
        if (v != from) try_whole(best, v);
      }
      if (best.vector == centre) break;
      from = centre;
    }
  }

  // Eight points on each of four growing squares, for motion that no neighbour has found.
  INLINE void look_far(Match& best) const {
    Vector centre = best.vector;
    for (int reach = 12; reach <= 96; reach *= 2)
      for (int i = 0; i < 9; i++)
        if (i != 4) try_whole(best, moved(centre, (i % 3 - 1) * reach, (i / 3 - 1) * reach));
    if (best.vector != centre) descend(best);
  }

  // One step of `reach` sideways, then one up or down. Returns whether it moved.
  INLINE bool refine(Match& best, int reach) const {
    Vector start = best.vector;
    for (int axis = 0; axis < 2; axis++) {
      Vector centre = best.vector;
      for (int side = -reach; side <= reach && best.vector == centre; side += 2 * reach)
        try_fine(best, moved(centre, axis ? 0 : side, axis ? side : 0));
    }
    return best.vector != start;
  }

  INLINE Match run(Vector own) const {
    Match best{own, 1 << 30};
    int still = job.effort.still * N * N >> 8;
    for (int i = 0; i < 6 && best.cost >= still >> 1; i++) {
      Vector v;
      if (candidate(i, own, n, v)) try_fine(best, v);
    }
    if (best.cost < still) return best;

    Vector start{i16((best.vector.x + 2) & ~3), i16((best.vector.y + 2) & ~3)};
    Match whole{start, 1 << 30};
    try_whole(whole, start);
    descend(whole);
    if (N == 16 && whole.cost > job.effort.far) look_far(whole);
    bool jumped = whole.vector != start;
    if (jumped) {
      Match fresh{whole.vector, 1 << 30};
      try_fine(fresh, whole.vector);
      if (fresh.cost < best.cost + (best.cost >> 2)) refine(fresh, 2);
      if (fresh.cost < best.cost) best = fresh;
    } else if (job.effort.refinements > 1) {
      refine(best, 2);
    }
    for (int i = 0; i < job.effort.refinements && refine(best, 1);) i++;
    return best;
  }
};

INLINE Neighbours quarter_neighbours(const Neighbours& n, const Block& block, int quarter) {
  Vector left = quarter & 1 ? block.vectors[quarter - 1] : n.left;
  Vector up = quarter & 2 ? block.vectors[quarter - 2] : n.up;
  return {left, up, quarter & 1 ? n.right : left, quarter & 2 ? n.down : up};
}

INLINE int motion_price(const Block& block, const Neighbours& n) {
  if (!block.split) return vector_price(block.vectors[0], n);
  int total = SPLIT_PRICE;
#pragma unroll
  for (int quarter = 0; quarter < 4; quarter++)
    total += vector_price(block.vectors[quarter], quarter_neighbours(n, block, quarter));
  return total;
}

INLINE void set_motion(Block& block, Vector v) {
  block.vectors[0] = block.vectors[1] = block.vectors[2] = block.vectors[3] = v;
  block.split = 0;
}

// An intra block keeps the vectors that were found for it, but `split` then means its own.
INLINE Block motion_only(const Block& stored) {
  Block block{};
#pragma unroll
  for (int quarter = 0; quarter < 4; quarter++) block.vectors[quarter] = stored.vectors[quarter];
  const Vector* v = block.vectors;
  block.split = v[0] != v[1] || v[0] != v[2] || v[0] != v[3];
  return block;
}

INLINE void store_motion(Block& stored, const Block& block) {
  sync();
  if (!leader()) return;
#pragma unroll
  for (int quarter = 0; quarter < 4; quarter++) stored.vectors[quarter] = block.vectors[quarter];
}

INLINE void search_block(const Job& job, SearchSpace& s, int column, int row) {
  Block& stored = job.blocks[row * job.columns + column];
  Neighbours n = neighbours(job, column, row);
  load_luma(job, job.source, column, row, s.source);
  Match whole = Search<16>{job, s, n, column * 16, row * 16, 0}.run(stored.vectors[0]);
  Block block{};
  set_motion(block, whole.vector);
  if (whole.cost > job.effort.splittable) {
    int cost = job.motion_lambda * SPLIT_PRICE >> 8;
#pragma unroll
    for (int quarter = 0; quarter < 4; quarter++) {
      if (cost >= whole.cost) break;
      int x = column * 16 + (quarter & 1) * 8, y = row * 16 + (quarter >> 1) * 8;
      Match part =
          Search<8>{job, s, quarter_neighbours(n, block, quarter), x, y, corner(quarter)}.run(
              whole.vector);
      block.vectors[quarter] = part.vector, cost += part.cost;
    }
    if (cost >= whole.cost) set_motion(block, whole.vector);
  }
  store_motion(stored, block);
}

INLINE Cost estimate_motion(const Job& job, SearchSpace& s, const Block& block, int column,
                            int row) {
  predict_block(job, s.motion, block, column, row, s.prediction);
  Errors errors = patch_errors(s.source, s.prediction);
  Cost luma = 0;
#pragma unroll
  for (int patch = 0; patch < 4; patch++)
    luma += estimate<8>(job, s, INTER_SMALL, patch, errors.at[patch]);
  return luma + estimate<8>(job, s, CHROMA, 4, errors.at[4]) +
         estimate<8>(job, s, CHROMA, 5, errors.at[5]);
}

// Trades a block's motion for a neighbour's where that is cheaper once the residual is coded.
INLINE void settle_block(const Job& job, SearchSpace& s, int column, int row) {
  Block& stored = job.blocks[row * job.columns + column];
  Neighbours n = neighbours(job, column, row);
  Block best = motion_only(stored), other;
  Vector own = best.split ? Vector{-32768, 0} : best.vectors[0];
  int own_price = motion_price(best, n);
  Cost least = NEVER;
  for (int i = 1; i < 5; i++) {
    Vector v;
    if (!candidate(i, own, n, v)) continue;
    int other_price = vector_price(v, n);
    if (other_price > own_price) continue;
    if (least == NEVER) {
      load_tile(job, job.source, column, row, s.source);
      least = estimate_motion(job, s, best, column, row) + own_price;
    }
    set_motion(other, v);
    Cost cost = estimate_motion(job, s, other, column, row) + other_price;
    if (cost < least) least = cost, set_motion(best, v);
  }
  if (least != NEVER) store_motion(stored, best);
}
