// The symbols of motion vectors, for a Writer or a Reader.
#pragma once
#include "../common/background.h"
#include "term_syntax.h"

// How a square of blocks is predicted. The first three values are the merge candidates.
enum Motion { NEAR_FIRST = 3, NEAR_SECOND, SPLIT, INTRA, INTRA_SPLIT, BACKGROUND };

// The blocks beside a square's first that have been coded already. Each may be null.
struct CodedNeighbours {
  const Block *left, *up, *diagonal;

  // `size` is the square's side, in blocks.
  INLINE CodedNeighbours(const FrameContext& fc, const Block* first, int column, bool has_row_above,
                         int size) {
    left = column ? first - 1 : nullptr;
    up = has_row_above ? first - fc.columns : nullptr;
    diagonal = !up ? nullptr : column + size < fc.columns ? up + size : column ? up - 1 : nullptr;
  }
};

INLINE bool is_inter(const Block* b) { return b && !b->intra; }

INLINE int distance(MotionVector a, MotionVector b) {
  return magnitude(a.x - b.x) + magnitude(a.y - b.y);
}

// The neighbours' distinct vectors, then zeros.
struct MergeCandidates {
  MotionVector at[3] = {};
  int distinct = 0;  // at least 1

  INLINE explicit MergeCandidates(const CodedNeighbours& n) {
    add(n.left, 1);
    add(n.up, 2);
    add(n.diagonal, 2);
    distinct = max(distinct, 1);
  }

  INLINE void add(const Block* b, int quarter) {
    if (!is_inter(b)) return;
    MotionVector v = b->vectors[quarter];
    if ((distinct < 1 || v != at[0]) && (distinct < 2 || v != at[1])) at[distinct++] = v;
  }

  INLINE int motion_of(MotionVector v) const {
    for (int i = 0; i < 3; i++)
      if (v == at[i]) return i;
    if (v == background_vector()) return BACKGROUND;
    return NEAR_FIRST + (distance(v, at[1]) < distance(v, at[0]));
  }
};

// A motion vector difference: both sizes up to 3 in one symbol, then any remainders and signs.
template <class Coder>
MotionVector code_delta(Coder& coder, int context, MotionVector v, MotionVector from) {
  int parts[2] = {v.x - from.x, v.y - from.y};
  int sizes = coder.symbol(context, min(magnitude(parts[0]), 3) * 4 + min(magnitude(parts[1]), 3));
  for (int axis = 0; axis < 2; axis++) {
    int size = axis ? sizes & 3 : sizes >> 2;
    if (size == 3)
      size += code_number(coder, LONG_DELTA_CONTEXT + (sizes == 15), magnitude(parts[axis]) - 3);
    parts[axis] = size && coder.bit(parts[axis] < 0) ? -size : size;
  }
  return moved(from, parts[0], parts[1]);
}

// The vector of a square that is not split. `context` is its difference's, if it has one.
template <class Coder>
INLINE MotionVector code_vector(Coder& coder, int context, const MergeCandidates& candidates,
                                int motion, MotionVector v) {
  if (motion < NEAR_FIRST) return candidates.at[motion];
  if (motion == BACKGROUND) return background_vector();
  return code_delta(coder, context, v, candidates.at[motion - NEAR_FIRST]);
}

template <class Coder>
void code_quarter_vectors(const FrameContext& fc, Coder& coder, Block& block,
                          const CodedNeighbours& n, MotionVector stand_in) {
  for (int quarter = 0; quarter < 4; quarter++) {
    MotionVector a = quarter & 1        ? block.vectors[quarter - 1]
                     : is_inter(n.left) ? n.left->vectors[quarter + 1]
                                        : stand_in;
    MotionVector b = quarter & 2      ? block.vectors[quarter - 2]
                     : is_inter(n.up) ? n.up->vectors[quarter + 2]
                                      : stand_in;
    MotionVector v = block.vectors[quarter];
    int choice = v == a                     ? 0
                 : v == b                   ? 1
                 : v == background_vector() ? BACKGROUND
                                            : 2 + (distance(v, b) < distance(v, a));
    choice = coder.symbol(QUARTER_CONTEXT + quarter * 2 + (a == b), choice);
    MotionVector from = choice & 1 ? b : a;
    if (choice == BACKGROUND && fc.tools & LONG_TERM_REFERENCE)
      v = background_vector();
    else
      v = choice < 2 ? from : code_delta(coder, DELTA_CONTEXT + 3, v, from);
    keep<Coder>(block.vectors[quarter], v);
  }
}
