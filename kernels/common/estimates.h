// Two guesses at what a residual will cost once it is coded, for one value or many side by side.
// The constants were tuned by BD-rate on the training clips.
#pragma once
#include "types.h"

// Without a transform, from an 8x8 patch's energy. The mean and the rest each cost their squared
// error while they are too small to code, and beyond a knee only its root. This ranks vectors as
// well as the DCT's estimate does, and better than SATD, which overrates what is never coded.
constexpr float AC_KNEE = 1000, DC_KNEE = 15;

// The caller takes KNEE_OFFSET from the sum of a patch's two truncated costs.
template <class V>
INLINE V energy_cost(V energy, V knee, float inverse_lambda) {
  return square_root((energy * inverse_lambda + knee) * (knee * 4.0f));
}
constexpr int KNEE_OFFSET = 2 * int(AC_KNEE + DC_KNEE);

// From a correlation, in eighths of a pixel value, as if the atoms were orthogonal. It costs either
// its own square, if it is dropped, or its atom's rate and that of its level.
template <class V>
INLINE V correlation_cost(V correlation, V atom_rate, const Quantiser& q) {
  V size = multiply_q15(min(absolute(correlation), V(8191)) << 2, q.sixteenths);
  V small = min(size, V(127));
  V dropped = multiply_q15(small * small, q.weight_q15);
  // About 2.75 bits for each doubling beyond one step, as three straight pieces.
  V level_rate = min(min((max(small, V(16)) - V(16)) << 1, (size >> 1) + V(64)), V(280));
  return min(dropped, atom_rate + level_rate);
}
