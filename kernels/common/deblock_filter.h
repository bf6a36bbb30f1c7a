// The deblocking filter's arithmetic, for one line across a block edge or many side by side. It
// follows HEVC's normal filter, with the decisions made for each line.
#pragma once
#include "formats.h"
#include "steps.h"

// The boundary strength between quarter `p` of block `a` and quarter `q` of block `b`.
INLINE int luma_strength(const Block& a, int p, const Block& b, int q) {
  if (&a == &b && a.large) return 0;
  if (a.intra | b.intra) return 3;
  if (a.counts[a.large ? 0 : p] | b.counts[b.large ? 0 : q]) return 2;
  MotionVector u = a.vectors[p], v = b.vectors[q];
  return magnitude(u.x - v.x) > 1 || magnitude(u.y - v.y) > 1;
}

INLINE int chroma_strength(const Block& a, const Block& b, int patch) {
  return a.intra | b.intra ? 3 : a.counts[patch] | b.counts[patch] ? 2 : 0;
}

// 4096ths of the step, by strength. GENTLE_DEBLOCKING has the second four: a block that is refined
// frame after frame has its edges filtered each time, and loses detail there.
TABLE u8 TC_SCALES[2][4] = {{0, 8, 12, 16}, {0, 6, 8, 13}};

// tc is the most that a pixel may move. A line whose sides bend by beta or more is left alone.
INLINE int edge_tc(const FrameContext& fc, int step, int strength) {
  return min((step * TC_SCALES[bool(fc.tools & GENTLE_DEBLOCKING)][strength] + 2048) >> 12, 64);
}
INLINE int edge_beta(int step) { return min((step * 15 >> 9) + 2, 255); }

// Filters p[0..7], which has the edge between p[3] and p[4]. Results may leave 0..255.
template <class T>
INLINE void filter_edge(T* p, T tc, T beta) {
  T zero = tc - tc;
  T dp = absolute(p[1] - p[2] - p[2] + p[3]);
  T dq = absolute(p[6] - p[5] - p[5] + p[4]);
  T step_height = ((p[4] - p[3]) * 9 - (p[5] - p[2]) * 3 + 8) >> 4;
  // A step of eight times tc is taken for a real edge in the picture.
  auto active = (dp + dq < beta) & (absolute(step_height) < tc * 8);
  T delta = active ? min(max(step_height, zero - tc), tc) : zero;
  T half_tc = active ? (tc + 1) >> 1 : zero;
  T before = min(max((((p[1] + p[3] + 1) >> 1) - p[2] + delta) >> 1, zero - half_tc), half_tc);
  T after = min(max((((p[6] + p[4] + 1) >> 1) - p[5] - delta) >> 1, zero - half_tc), half_tc);
  // Smooth sides are corrected one pixel further out, and flat ones two.
  T side_beta = beta * 3 >> 3;
  auto flat = absolute(p[0] - p[3]) + absolute(p[7] - p[4]) < side_beta;
  T outer = flat ? (delta * 5 + 8) >> 4 : zero;
  p[1] += outer;
  p[6] -= outer;
  p[2] += dp < side_beta ? before : zero;
  p[5] += dq < side_beta ? after : zero;
  p[3] += delta;
  p[4] -= delta;
}
