// Batched OMP and MPGBP on any dictionary, a warp to a signal. The twin of cpu/solvers.cpp.
#include "../common/problem.h"
#include "warp.cuh"

constexpr int GROUP = 64;
constexpr int SHARED_FLOATS = 2560;  // holds 256 atoms at sparsity 8

// Each lane owns the correlations of atoms lane, lane + 32 and so on.
INLINE void correlate(const Problem& p, const float* signal, float* correlations) {
  each(p.padded, [&](int atom) {
    const float* samples = p.atoms + i64(atom / GROUP) * p.length * GROUP + atom % GROUP;
    float sum = 0;
    for (int i = 0; i < p.length; i++) sum += __ldg(samples + i * GROUP) * __ldg(signal + i);
    correlations[atom] = sum;
  });
}

// The first atom with the largest correlation, either sign.
INLINE int strongest(const float* correlations, int padded) {
  int peak = -1, first = 0;
  for (int atom = lane(); atom < padded; atom += WARP) {
    int size = __float_as_int(fabsf(correlations[atom]));
    if (size > peak) {
      peak = size;
      first = atom;
    }
  }
  return -greatest(peak == greatest(peak) ? -first : -padded);
}

// Batch OMP by an LDL^T update; see fit_omp in common/pursuit.h. It returns the count of atoms, as
// mpgbp does.
INLINE int omp(const Problem& p, float* correlations, int* indices, float* values) {
  i64 padded = p.padded;
  float *directions = correlations + padded, *inverses = directions + p.sparsity * padded,
        *shares = inverses + p.sparsity;
  float floor = 0;
  int count = 0;
  for (; count < p.sparsity; count++) {
    int atom = strongest(correlations, p.padded);
    float correlation = correlations[atom];
    if (!(fabsf(correlation) > floor)) break;
    if (!count) floor = fabsf(correlation) * EXHAUSTED;
    const float* gram = p.gram + atom * padded;
    float* direction = directions + count * padded;
    each(count, [&](int t) { shares[t] = directions[t * padded + atom] * inverses[t]; });
    each(p.padded, [&](int at) {
      float rest = __ldg(gram + at);
      for (int t = 0; t < count; t++) rest -= directions[t * padded + at] * shares[t];
      direction[at] = rest;
    });
    if (direction[atom] < DEPENDENT) break;
    float inverse = 1.0f / direction[atom];
    if (leader()) {
      indices[count] = atom;
      values[count] = correlation;
      inverses[count] = inverse;
    }
    each(p.padded, [&](int at) { correlations[at] -= direction[at] * (correlation * inverse); });
  }
  for (int t = count - 1; t >= 0; t--) {
    float value = values[t] * inverses[t];
    each(t + 1, [&](int earlier) {
      values[earlier] = earlier == t
                            ? value
                            : values[earlier] - directions[earlier * padded + indices[t]] * value;
    });
  }
  return count;
}

INLINE int mpgbp(const Problem& p, float* correlations, int* indices, float* values) {
  float floor = 0;
  int count = 0;
  for (; count < p.sparsity; count++) {
    int atom = strongest(correlations, p.padded);
    float size = fabsf(correlations[atom]),
          amount = copysignf(plane_under(p, size), correlations[atom]);
    if (!(size > floor) || amount == 0) break;
    if (!count) floor = size * EXHAUSTED;
    if (leader()) {
      indices[count] = atom;
      values[count] = amount;
    }
    each(p.padded,
         [&](int at) { correlations[at] -= __ldg(p.gram + i64(atom) * p.padded + at) * amount; });
  }
  return count;
}

// A warp needs `room` floats. They are in `scratch` if shared memory is too small.
extern "C" __global__ void solve(Problem p, float* scratch, int room) {
  __shared__ float fast[SHARED_FLOATS];
  float* correlations = room <= SHARED_FLOATS ? fast : scratch + i64(warp_in_grid()) * room;
  for (i64 signal = warp_in_grid(); signal < p.signal_count; signal += warps_in_grid()) {
    int* indices = p.indices + signal * p.sparsity;
    float* values = p.values + signal * p.sparsity;
    correlate(p, p.signals + signal * p.length, correlations);
    int count =
        p.planes ? mpgbp(p, correlations, indices, values) : omp(p, correlations, indices, values);
    each(p.sparsity - count, [&](int i) { indices[count + i] = -1, values[count + i] = 0; });
  }
}
