// Batched OMP and MPGBP on any dictionary, in floats. Sums run in one order at every level.
#include "../common/problem.h"
#include "simd.h"

namespace {

#if defined(__AVX512F__)
constexpr int WIDTH = 16, TILE = 4;
#elif defined(__AVX2__)
constexpr int WIDTH = 8, TILE = 2;
#else
constexpr int WIDTH = 4, TILE = 2;
#endif
using Floats = Lanes<float, WIDTH>;

// Atoms are stored in groups. A batch of signals is correlated at once, a few of them in registers.
constexpr int GROUP = 64, BATCH = 16, TOGETHER = 4;

// Correlations of up to BATCH signals, a register tile at a time.
void correlate(const Problem& p, const float* signals, int count, float* out) {
  for (int atom = 0; atom < p.padded; atom += TILE * WIDTH) {
    const float* atoms = p.atoms + i64(atom / GROUP) * p.length * GROUP + atom % GROUP;
    for (int first = 0; first < count; first += TOGETHER) {
      const float* signal[TOGETHER];
      for (int s = 0; s < TOGETHER; s++)
        signal[s] = signals + i64(min(first + s, count - 1)) * p.length;
      Floats sums[TOGETHER][TILE] = {};
      for (int i = 0; i < p.length; i++)
#pragma unroll
        for (int s = 0; s < TOGETHER; s++)
#pragma unroll
          for (int t = 0; t < TILE; t++)
            sums[s][t] += load<Floats>(atoms + i * GROUP + t * WIDTH) * signal[s][i];
      for (int s = 0; s < TOGETHER; s++)
        for (int t = 0; t < TILE; t++)
          store(out + i64(first + s) * p.padded + atom + t * WIDTH, sums[s][t]);
    }
  }
}

using Ints = Lanes<int, WIDTH>;

// Sizes compare like their bits, and integer maxima are quicker.
INLINE Ints size_bits(Floats values) { return bits_as<Ints>(values) & 0x7FFFFFFF; }

INLINE Ints peaks_of(const float* correlations, int padded) {
  Ints peaks = 0;
  for (int at = 0; at < padded; at += WIDTH)
    peaks = max(peaks, size_bits(load<Floats>(correlations + at)));
  return peaks;
}

// The first atom with the largest correlation, either sign.
INLINE int strongest(const float* correlations, Ints peaks) {
  int peak = __builtin_reduce_max(peaks);
  for (int at = 0;; at += GROUP) {
    auto sizes = load<Lanes<int, GROUP>>(correlations + at) & 0x7FFFFFFF;
    if (u64 found = bits_as<u64>(convert<Lanes<bool, GROUP>>(sizes == peak)))
      return at + lowest_bit(found);
  }
}

// Batch OMP by an LDL^T update and back substitution; fit_omp in common/pursuit.h explains it.
// `directions` holds sparsity lines of `padded` floats, then 2 * sparsity more.
void omp(const Problem& p, float* correlations, float* directions, int* indices, float* values) {
  i64 padded = p.padded;
  float *inverses = directions + p.sparsity * padded, *shares = inverses + p.sparsity;
  float floor = 0;
  int count = 0;
  Ints peaks = peaks_of(correlations, p.padded);
  for (; count < p.sparsity; count++) {
    int atom = strongest(correlations, peaks);
    float correlation = correlations[atom];
    if (!(absolute(correlation) > floor)) break;
    if (!count) floor = absolute(correlation) * EXHAUSTED;
    const float* gram = p.gram + atom * padded;
    float length = gram[atom];
    for (int t = 0; t < count; t++) {
      shares[t] = directions[t * padded + atom] * inverses[t];
      length -= shares[t] * directions[t * padded + atom];
    }
    if (length < DEPENDENT) break;
    indices[count] = atom;
    values[count] = correlation;
    inverses[count] = 1.0f / length;
    if (count + 1 == p.sparsity) continue;
    float weight = correlation * inverses[count];
    constexpr int SPAN = WIDTH == 16 ? 4 : 8;
    peaks = 0;
    for (i64 at = 0; at < padded; at += SPAN * WIDTH) {
      Floats direction[SPAN];
      for (int i = 0; i < SPAN; i++) direction[i] = load<Floats>(gram + at + i * WIDTH);
      for (int t = 0; t < count; t++)
#pragma unroll
        for (int i = 0; i < SPAN; i++)
          direction[i] -= load<Floats>(directions + t * padded + at + i * WIDTH) * shares[t];
#pragma unroll
      for (int i = 0; i < SPAN; i++) {
        Floats rest = load<Floats>(correlations + at + i * WIDTH) - direction[i] * weight;
        store(directions + count * padded + at + i * WIDTH, direction[i]);
        store(correlations + at + i * WIDTH, rest);
        peaks = max(peaks, size_bits(rest));
      }
    }
  }
  for (int t = count - 1; t >= 0; t--) {
    float rest = values[t];
    for (int u = count - 1; u > t; u--) rest -= directions[t * padded + indices[u]] * values[u];
    values[t] = rest * inverses[t];
  }
  for (; count < p.sparsity; count++) {
    indices[count] = -1;
    values[count] = 0;
  }
}

// Matching pursuit with generalised bit planes: each step takes the largest plane under the
// strongest correlation.
void mpgbp(const Problem& p, float* correlations, int* indices, float* values) {
  float floor = 0;
  int count = 0;
  for (; count < p.sparsity; count++) {
    int atom = strongest(correlations, peaks_of(correlations, p.padded));
    float size = absolute(correlations[atom]);
    float amount = plane_under(p, size);
    if (!(size > floor) || amount == 0) break;
    if (!count) floor = size * EXHAUSTED;
    if (correlations[atom] < 0) amount = -amount;
    indices[count] = atom;
    values[count] = amount;
    const float* gram = p.gram + i64(atom) * p.padded;
    for (int at = 0; at < p.padded; at += WIDTH)
      store(correlations + at, load<Floats>(correlations + at) - load<Floats>(gram + at) * amount);
  }
  for (; count < p.sparsity; count++) {
    indices[count] = -1;
    values[count] = 0;
  }
}

}  // namespace

// `scratch` has `room` floats for each thread: at least (17 + sparsity) * padded + 2 * sparsity.
EXPORT void sc_solve(const Problem* problem, int* ticket, float* scratch, i64 room) {
  const Problem& p = *problem;
  scratch += room * __atomic_fetch_add(ticket + 1, 1, __ATOMIC_RELAXED);
  share(ticket, (p.signal_count + BATCH - 1) / BATCH, [&](int batch) {
    i64 first = i64(batch) * BATCH;
    int count = int(min<i64>(BATCH, p.signal_count - first));
    correlate(p, p.signals + first * p.length, count, scratch);
    for (i64 i = 0; i < count; i++) {
      i64 out = (first + i) * p.sparsity;
      if (p.planes)
        mpgbp(p, scratch + i * p.padded, p.indices + out, p.values + out);
      else
        omp(p, scratch + i * p.padded, scratch + i64(BATCH) * p.padded, p.indices + out,
            p.values + out);
    }
  });
}
