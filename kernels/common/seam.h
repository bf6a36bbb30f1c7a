// The deblocking filter's arithmetic, for one line across a seam or many side by side.
#pragma once
#include "types.h"

// How strongly to filter between quarter `p` of block `a` and quarter `q` of block `b`.
INLINE int luma_strength(const Block& a, int p, const Block& b, int q) {
  if (&a == &b && a.large) return 0;
  if (a.intra | b.intra) return 3;
  if (a.counts[a.large ? 0 : p] | b.counts[b.large ? 0 : q]) return 2;
  Vector u = a.vectors[p], v = b.vectors[q];
  return magnitude(u.x - v.x) > 1 || magnitude(u.y - v.y) > 1;
}

INLINE int chroma_strength(const Block& a, const Block& b, int patch) {
  return a.intra | b.intra ? 3 : a.counts[patch] | b.counts[patch] ? 2 : 0;
}

// The most that a pixel may move, and the roughness above which a line is left alone.
INLINE int seam_limit(int step, int strength) {
  return strength ? lesser((step * (strength + 1) + 512) >> 10, 64) : 0;
}
INLINE int seam_roughness(int step) { return lesser((step * 15 >> 9) + 2, 255); }

// Filters p[0..7], which has the seam between p[3] and p[4]. Results may leave 0..255.
template <class T>
INLINE void filter_seam(T* p, T limit, T roughness) {
  T zero = limit - limit;
  T bend_before = absolute(p[1] - p[2] - p[2] + p[3]),
    bend_after = absolute(p[6] - p[5] - p[5] + p[4]);
  T jump = ((p[4] - p[3]) * 9 - (p[5] - p[2]) * 3 + 8) >> 4;
  auto active = (bend_before + bend_after < roughness) & (absolute(jump) < limit * 8);
  T shift = active ? lowest(highest(jump, zero - limit), limit) : zero;
  T half = active ? (limit + 1) >> 1 : zero;
  T before = lowest(highest((((p[1] + p[3] + 1) >> 1) - p[2] + shift) >> 1, zero - half), half);
  T after = lowest(highest((((p[6] + p[4] + 1) >> 1) - p[5] - shift) >> 1, zero - half), half);
  T calm = roughness * 3 >> 3;
  auto flat = absolute(p[0] - p[3]) + absolute(p[7] - p[4]) < calm;
  T outer = flat ? (shift * 5 + 8) >> 4 : zero;
  p[1] += outer, p[6] -= outer;
  p[2] += bend_before < calm ? before : zero;
  p[5] += bend_after < calm ? after : zero;
  p[3] += shift, p[4] -= shift;
}
