// A batch of signals for the plain solvers. sparsecast_kernels/problem.py fills it.
#pragma once
#include "types.h"

// Pursuit ends when no correlation is above this share of the first one.
constexpr float EXHAUSTED = 1e-6f;
// OMP ends at an atom with less than this much squared length outside the chosen ones' span.
constexpr float DEPENDENT = 1e-6f;

struct Problem {
  const float* signals;  // [signal][length]
  const float* atoms;    // [group][length][64]: unit atoms, then zeros up to `padded`
  const float* gram;     // [atom][padded]
  const float* planes;   // MPGBP's amplitudes, rising; null for OMP
  int* indices;          // [signal][sparsity], -1 where pursuit has ended
  float* values;
  int signal_count, length, padded, sparsity, plane_count;
};

// The largest plane that is no larger than `size`, or 0 if there is none.
INLINE float plane_under(const Problem& p, float size) {
  int low = -1, high = p.plane_count;
  while (high - low > 1) {
    int middle = (low + high) / 2;
    (p.planes[middle] <= size ? low : high) = middle;
  }
  return low < 0 ? 0.0f : p.planes[low];
}
