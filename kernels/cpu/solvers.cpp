// Batched OMP and MPGBP on any dictionary, in floats. Sums run in one order at every level, and
// every multiply-add is fused, so that all round alike.
#include "../common/problem.h"
#include "team.h"

namespace {

// The register tile of the first correlation is TOGETHER signals by TILE vectors of atoms.
#if defined(__AVX512F__)
constexpr int WIDTH = 16, TILE = 4;
#elif defined(__AVX2__)
constexpr int WIDTH = 8, TILE = 2;
#elif defined(__aarch64__)
constexpr int WIDTH = 4, TILE = 4;
#else
constexpr int WIDTH = 4, TILE = 2;
#endif
constexpr int TOGETHER = 6;
constexpr int GROUP = 64;  // atoms that are stored together
constexpr int VECTORS = GROUP / WIDTH;
constexpr int BATCH = 24;  // signals that share each load of the atoms into the cache

using Floats = Lanes<float, WIDTH>;
using Ints = Lanes<int, WIDTH>;

// a * b + c, rounded once.
template <int N>
INLINE Lanes<float, N> fused(Lanes<float, N> a, Lanes<float, N> b, Lanes<float, N> c) {
#if defined(__FMA__) || defined(__aarch64__)
  return __builtin_elementwise_fma(a, b, c);
#else
  // Boldo and Melquiond: the product is exact in doubles, and a sum that is rounded to odd can be
  // rounded again without error.
  using Doubles = Lanes<double, N>;
  Doubles product = convert<Doubles>(a) * convert<Doubles>(b), addend = convert<Doubles>(c);
  Doubles sum = product + addend, part = sum - product;
  Doubles error = (product - (sum - part)) + (addend - part);
  auto inexact = bits_as<Lanes<i64, N>>(error != 0.0);
  auto too_large = bits_as<Lanes<i64, N>>(error * sum < 0.0);
  Lanes<i64, N> odd = (bits_as<Lanes<i64, N>>(sum) + too_large) | (inexact & 1);
  return convert<Lanes<float, N>>(bits_as<Doubles>(odd));
#endif
}

INLINE Floats fused(Floats a, float b, Floats c) { return fused<WIDTH>(a, Floats(b), c); }
INLINE float fused(float a, float b, float c) { return fused<1>(a, b, c)[0]; }

// Correlations of up to BATCH signals, as a blocked matrix product.
void correlate(const Problem& p, const float* signals, int count, float* out) {
  for (int atom = 0; atom < p.padded; atom += TILE * WIDTH) {
    const float* atoms = p.atoms + i64(atom / GROUP) * p.length * GROUP + atom % GROUP;
    for (int first = 0; first < count; first += TOGETHER) {
      const float* signal[TOGETHER];
      for (int s = 0; s < TOGETHER; s++)
        signal[s] = signals + i64(min(first + s, count - 1)) * p.length;
      Floats sums[TOGETHER][TILE] = {};
#pragma unroll 2
      for (i64 i = 0; i < p.length; i++)
#pragma unroll
        for (int s = 0; s < TOGETHER; s++)
#pragma unroll
          for (int t = 0; t < TILE; t++)
            sums[s][t] =
                fused(load<Floats>(atoms + i * GROUP + t * WIDTH), signal[s][i], sums[s][t]);
#pragma unroll
      for (int s = 0; s < TOGETHER; s++)
#pragma unroll
        for (int t = 0; t < TILE; t++)
          store(out + i64(first + s) * p.padded + atom + t * WIDTH, sums[s][t]);
    }
  }
}

// Finds the first atom with the largest correlation, either sign, without a branch. Sizes compare
// like their bits, and integer maxima are quicker.
class Strongest {
 public:
  INLINE void add_group(int first, const Floats* correlations) {
    Ints group = 0;
#pragma unroll
    for (int i = 0; i < VECTORS; i++)
      group = max(group, bits_as<Ints>(correlations[i]) & 0x7FFFFFFF);
    firsts = group > peaks ? Ints(first) : firsts;
    peaks = max(peaks, group);
  }

  INLINE int atom(const float* correlations) const {
    int peak = __builtin_reduce_max(peaks);
    int first = __builtin_reduce_min(peaks == peak ? firsts : Ints(1 << 30));
    auto sizes = load<Lanes<int, GROUP>>(correlations + first) & 0x7FFFFFFF;
    return first + lowest_bit(bits_as<u64>(convert<Lanes<bool, GROUP>>(sizes == peak)));
  }

  static INLINE Strongest of(const float* correlations, int padded) {
    Strongest strongest;
    for (int at = 0; at < padded; at += GROUP)
      strongest.add_group(at, reinterpret_cast<const Floats*>(correlations + at));
    return strongest;
  }

 private:
  Ints peaks = 0, firsts = 0;
};

INLINE void mark_end(const Problem& p, int count, int* indices, float* values) {
  for (; count < p.sparsity; count++) {
    indices[count] = -1;
    values[count] = 0;
  }
}

// Batch OMP by an LDL^T update and back substitution; fit_omp in common/pursuit.h explains it. A
// step is in two parts, so that one signal's long chain of scalar work runs beside another's.
struct Omp {
  const Problem& p;
  float* correlations;
  float* directions;  // [group][step][GROUP], so that an update reads them in order; then the rest
  int* indices;
  float* values;
  float* inverses = directions + i64(p.sparsity) * p.padded;
  float* shares = inverses + p.sparsity;  // negated
  Strongest strongest = Strongest::of(correlations, p.padded);
  float floor = 0;
  int count = 0;

  // An atom's entries in the directions, which are GROUP apart.
  INLINE float* column(int atom) const {
    return directions + i64(atom & -GROUP) * p.sparsity + (atom & (GROUP - 1));
  }

  // Returns false if pursuit has ended.
  INLINE bool choose_atom() {
    i64 padded = p.padded;
    int atom = strongest.atom(correlations);
    float correlation = correlations[atom];
    if (!(absolute(correlation) > floor)) return false;
    if (!count) floor = absolute(correlation) * EXHAUSTED;
    const float* gram = p.gram + atom * padded;
    for (int at = 0; at < 4 * GROUP && at < padded; at += 16) __builtin_prefetch(gram + at);
    float length = gram[atom];
    const float* entries = column(atom);
    for (int t = 0; t < count; t++) {
      shares[t] = -entries[t * GROUP] * inverses[t];
      length = fused(entries[t * GROUP], shares[t], length);
    }
    if (length < DEPENDENT) return false;
    indices[count] = atom;
    values[count] = correlation;
    inverses[count++] = 1.0f / length;
    return count < p.sparsity;
  }

  INLINE void update_correlations() {
    i64 padded = p.padded;
    int last = count - 1;
    const float* gram = p.gram + indices[last] * padded;
    float weight = -values[last] * inverses[last];
    Strongest next;
    for (i64 at = 0; at < padded; at += GROUP) {
      Floats line[VECTORS];
      for (int i = 0; i < VECTORS; i++) line[i] = load<Floats>(gram + at + i * WIDTH);
      float* direction = column(int(at));
#pragma nounroll
      for (int t = 0; t < last; t++, direction += GROUP)
#pragma unroll
        for (int i = 0; i < VECTORS; i++)
          line[i] = fused(load<Floats>(direction + i * WIDTH), shares[t], line[i]);
#pragma unroll
      for (int i = 0; i < VECTORS; i++) {
        store(direction + i * WIDTH, line[i]);
        line[i] = fused(line[i], weight, load<Floats>(correlations + at + i * WIDTH));
        store(correlations + at + i * WIDTH, line[i]);
      }
      next.add_group(int(at), line);
    }
    strongest = next;
  }

  INLINE void substitute_back() {
    for (int t = count - 1; t >= 0; t--) {
      float rest = values[t];
      for (int u = count - 1; u > t; u--)
        rest = fused(column(indices[u])[t * GROUP], -values[u], rest);
      values[t] = rest * inverses[t];
    }
    mark_end(p, count, indices, values);
  }
};

// For one or two signals from `first` on. Each has `room` floats of `scratch`.
template <int COUNT>
void omp(const Problem& p, float* correlations, float* scratch, i64 room, i64 first) {
  auto pursuit = [&](i64 i) {
    i64 out = (first + i) * p.sparsity;
    return Omp{p, correlations + i * p.padded, scratch + i * room, p.indices + out, p.values + out};
  };
  Omp a = pursuit(0), b = pursuit(COUNT - 1);
  for (bool a_goes = true, b_goes = COUNT > 1; a_goes || b_goes;) {
    a_goes = a_goes && a.choose_atom();
    b_goes = b_goes && b.choose_atom();
    if (a_goes) a.update_correlations();
    if (b_goes) b.update_correlations();
  }
  a.substitute_back();
  if (COUNT > 1) b.substitute_back();
}

// Matching pursuit with generalised bit planes: each step takes the largest plane under the
// strongest correlation.
void mpgbp(const Problem& p, float* correlations, int* indices, float* values) {
  float floor = 0;
  int count = 0;
  for (; count < p.sparsity; count++) {
    int atom = Strongest::of(correlations, p.padded).atom(correlations);
    float size = absolute(correlations[atom]);
    float amount = plane_under(p, size);
    if (!(size > floor) || amount == 0) break;
    if (!count) floor = size * EXHAUSTED;
    if (correlations[atom] < 0) amount = -amount;
    indices[count] = atom;
    values[count] = amount;
    const float* gram = p.gram + i64(atom) * p.padded;
    for (int at = 0; at < p.padded; at += WIDTH)
      store(correlations + at,
            fused(load<Floats>(gram + at), -amount, load<Floats>(correlations + at)));
  }
  mark_end(p, count, indices, values);
}

// Each thread has BATCH lines of `padded` floats in `scratch`, and twice the `room` that an Omp's
// directions take. Both are multiples of 16.
void solve(const Problem p, const Team* team, float* scratch, i64 room) {
  i64 lines = i64(BATCH) * p.padded;
  scratch += (lines + 2 * room) * (team ? team->self : 0);
  share(team, (p.signal_count + BATCH - 1) / BATCH, [&](int batch) {
    i64 first = i64(batch) * BATCH;
    int count = int(min<i64>(BATCH, p.signal_count - first));
    correlate(p, p.signals + first * p.length, count, scratch);
    for (i64 i = 0; i < count; i += p.planes ? 1 : 2) {
      // The next batch's signals come in from memory meanwhile.
      const float* next = p.signals + min<i64>(first + BATCH + i, p.signal_count - 1) * p.length;
      for (int at = 0; at < 2 * p.length; at += 16) __builtin_prefetch(next + at, 0, 2);
      float* correlations = scratch + i * p.padded;
      i64 out = (first + i) * p.sparsity;
      if (p.planes)
        mpgbp(p, correlations, p.indices + out, p.values + out);
      else
        (i + 1 < count ? omp<2> : omp<1>)(p, correlations, scratch + lines, room, first + i);
    }
  });
}

}  // namespace

EXPORT void sc_solve(const Problem* problem, const Workers* workers, float* scratch, i64 room) {
  run_as_team(workers, [&](const Team* team) { solve(*problem, team, scratch, room); });
}
