// Batched OMP and MPGBP on any dictionary, a warp to a signal. The twin of cpu/solvers.cpp.
#include "../common/problem.h"
#include "warp.cuh"

constexpr int WARPS = 4;  // per thread block; sparsecast_kernels/cuda/modules.py has the same
// For each warp. With this, 24 warps fit the shared memory of an sm_86 multiprocessor.
constexpr int SHARED_FLOATS = 960;

// A warp's lines of `padded` floats. As many as fit are in shared memory, the most used first.
struct Lines {
  float *near, *far;
  int padded;
  INLINE float* operator[](int i) const {
    return (i64(i + 1) * padded <= SHARED_FLOATS ? near : far) + i64(i) * padded;
  }
};

// Each lane takes two neighbouring atoms of a group.
INLINE void correlate(const Problem& p, const float* signal, float* correlations) {
  each(p.padded / 2, [&](int pair) {
    const u64* samples = reinterpret_cast<const u64*>(p.atoms) + pair % WARP;
    samples += i64(pair / WARP) * p.length * WARP;
    float first = 0, second = 0;
#pragma unroll 8
    for (int i = 0; i < p.length; i++) {
      u64 both = __ldg(samples + i * WARP);
      first = fmaf(__int_as_float(int(both)), __ldg(signal + i), first);
      second = fmaf(__int_as_float(int(both >> 32)), __ldg(signal + i), second);
    }
    correlations[2 * pair] = first;
    correlations[2 * pair + 1] = second;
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
// mpgbp does. The correlations are line 0, and the directions follow.
INLINE int omp(const Problem& p, Lines lines, int* indices, float* values) {
  float* correlations = lines[0];
  float *inverses = lines.far + i64(p.sparsity + 1) * p.padded, *shares = inverses + p.sparsity;
  float floor = 0;
  int count = 0;
  for (; count < p.sparsity; count++) {
    int atom = strongest(correlations, p.padded);
    float correlation = correlations[atom];
    if (!(fabsf(correlation) > floor)) break;
    if (!count) floor = fabsf(correlation) * EXHAUSTED;
    const float* gram = p.gram + i64(atom) * p.padded;
    float* direction = lines[count + 1];
    each(count, [&](int t) { shares[t] = -lines[t + 1][atom] * inverses[t]; });
    each(p.padded, [&](int at) {
      float rest = __ldg(gram + at);
      for (int t = 0; t < count; t++) rest = fmaf(lines[t + 1][at], shares[t], rest);
      direction[at] = rest;
    });
    if (direction[atom] < DEPENDENT) break;
    float inverse = 1.0f / direction[atom];
    if (leader()) {
      indices[count] = atom;
      values[count] = correlation;
      inverses[count] = inverse;
    }
    float weight = -correlation * inverse;
    each(p.padded,
         [&](int at) { correlations[at] = fmaf(direction[at], weight, correlations[at]); });
  }
  for (int t = count - 1; t >= 0; t--) {
    float value = values[t] * inverses[t];
    each(t + 1, [&](int u) {
      values[u] = u == t ? value : fmaf(lines[u + 1][indices[t]], -value, values[u]);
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
    each(p.padded, [&](int at) {
      correlations[at] = fmaf(__ldg(p.gram + i64(atom) * p.padded + at), -amount, correlations[at]);
    });
  }
  return count;
}

// Six thread blocks leave 80 registers, and from compute capability 10 the compiler needs more.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 1000
constexpr int RESIDENT_BLOCKS = 5;
#else
constexpr int RESIDENT_BLOCKS = 6;
#endif

// Each warp has `room` floats of `scratch`: its lines, then two for each step of OMP.
extern "C" __global__ void __launch_bounds__(WARPS* WARP, RESIDENT_BLOCKS)
    solve(const Problem* problem, float* scratch, int room) {
  __shared__ float near[WARPS][SHARED_FLOATS];
  const Problem p = *problem;
  Lines lines{near[warp_in_block()], scratch + i64(warp_in_grid()) * room, p.padded};
  for (i64 signal = warp_in_grid(); signal < p.signal_count; signal += warps_in_grid()) {
    int* indices = p.indices + signal * p.sparsity;
    float* values = p.values + signal * p.sparsity;
    correlate(p, p.signals + signal * p.length, lines[0]);
    int count = p.planes ? mpgbp(p, lines[0], indices, values) : omp(p, lines, indices, values);
    each(p.sparsity - count, [&](int i) {
      indices[count + i] = -1;
      values[count + i] = 0;
    });
  }
}
