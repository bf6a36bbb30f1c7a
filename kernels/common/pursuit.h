// Rate-aware sparse coding of one patch: choose a bank, then its atoms, by OMP or MPGBP.
// Correlations are in quantiser steps. The backend supplies Row, 64 floats side by side.
#pragma once
#include "bases.h"
#include "contexts.h"

// A patch that needs more atoms than this takes bank 0, where pursuit has a closed form.
constexpr int DEPTH = 24;
constexpr int MPGBP_STEPS = 256;
constexpr float ROUNDING = 0.42f;
constexpr float INDEPENDENT = 0.05f;
constexpr float OCTAVE_PRICE = 44, ATOM_SURCHARGE = 10;
constexpr int TYPICAL_DENSITY = 2, TYPICAL_NEIGHBOURS = 3;

// The generalised bit planes: powers of 1 / 0.56, rounded to whole steps.
TABLE i16 PLANES[16] = {1, 2, 3, 6, 10, 18, 32, 58, 103, 185, 330, 589, 1051, 1877, 3352, 5987};

struct Code {
  int count, bank;
  Term terms[ATOMS];
};

struct alignas(64) PursuitSpace {
  float directions[DEPTH][ATOMS];  // each chosen atom's Gram line, less the earlier ones' share
  float correlations[MAX_BANKS][ATOMS];
  float weights[DEPTH], inverses[DEPTH], chosen_levels[DEPTH];
  int ranking[MAX_BANKS];
  i16 levels[ATOMS], unsorted[ATOMS];
  u8 chosen[DEPTH];
};

// The levels in PursuitSpace at the set bits of `support`, and their distortion's cost.
struct Fit {
  u64 support;
  Cost cost;
};

INLINE const Quantiser& quantiser(const Job& job, int kind) {
  return kind == CHROMA ? job.chroma : job.luma;
}

INLINE Cost error_cost(const Quantiser& q, int squared_error) {
  return Cost(float(squared_error) * q.error);
}

// Bank 0's prices are in spectrum order.
INLINE Row atom_prices(const Job& job, int kind, int bank, int density) {
  return load_row(job.atom_prices + ((kind * 2 + (bank > 0)) * DENSITIES + density) * ATOMS);
}

// What coding these correlations would cost if the atoms were orthogonal.
INLINE int rough_cost(const Job& job, int kind, int bank, Row correlations) {
  float weight = quantiser(job, kind).weight;
  Row size = absolute(correlations);
  Row kept =
      atom_prices(job, kind, bank, TYPICAL_DENSITY) + octave_cost(size, OCTAVE_PRICE) + float(BIT);
  return whole_sum(lowest(size * size * weight, kept));
}

INLINE Fit fit_orthonormal(PursuitSpace& s, Row correlations, Row hurdles, float weight) {
  Row size = absolute(correlations);
  Row levels = where_above(size, hurdles, highest(truncated(size + ROUNDING), splat_row(1.0f)));
  Row error = size - levels;
  store_levels(s.unsorted, with_sign(levels, correlations));
  u64 support = 0;
  for (u64 left = above(size, hurdles); left; left &= left - 1) {
    int frequency = lowest_bit(left);
    support |= 1ULL << ZIGZAG[frequency];
    if (leader()) s.levels[ZIGZAG[frequency]] = s.unsorted[frequency];
  }
  sync();
  return {support, whole_sum(error * error * weight)};
}

// Orthogonal matching pursuit on the Gram matrix. Levels are rounded last to first, so the
// earlier atoms absorb each rounding error. The cost is relative to coding nothing.
INLINE Fit fit_omp(PursuitSpace& s, const float* gram, Row correlations, Row hurdles,
                   float weight) {
  int count = 0;
  for (; count < DEPTH; count++) {
    int atom = best_positive(absolute(correlations) - hurdles);
    if (atom < 0) break;
    float correlation = element(correlations, atom);
    float length = gram[atom * ATOMS + atom];
    Row direction = load_row(gram + atom * ATOMS);
    for (int t = 0; t < count; t++) {
      float share = s.directions[t][atom] * s.inverses[t];
      length -= share * s.directions[t][atom];
      direction = direction - load_row(s.directions[t]) * share;
    }
    if (length < INDEPENDENT) break;
    float inverse = 1.0f / length;
    correlations = correlations - direction * (correlation * inverse);
    if (leader())
      s.chosen[count] = u8(atom), s.inverses[count] = inverse, s.weights[count] = correlation;
    store_row(s.directions[count], direction);
  }
  u64 support = 0;
  float change = 0;
  for (int t = count - 1; t >= 0; t--) {
    float rest = s.weights[t];
    for (int u = count - 1; u > t; u--) rest -= s.directions[t][s.chosen[u]] * s.chosen_levels[u];
    float ideal = rest * s.inverses[t];
    int size = int(lesser(absolute(ideal) + ROUNDING, float(MAX_LEVEL)));
    int level = ideal < 0 ? -size : size;
    float miss = rest - float(level) * s.directions[t][s.chosen[t]];
    change += (miss * miss - s.weights[t] * s.weights[t]) * s.inverses[t];
    support |= u64(size != 0) << s.chosen[t];
    if (leader()) s.chosen_levels[t] = float(level), s.levels[s.chosen[t]] = i16(level);
    sync();
  }
  return {support, Cost(change * weight)};
}

// Matching pursuit with generalised bit planes. An atom's planes add up to its level.
// The cost is relative to coding nothing.
INLINE Fit fit_mpgbp(PursuitSpace& s, const float* gram, Row correlations, Row hurdles,
                     float weight) {
  Row levels = splat_row(0.0f);
  float change = 0;
  for (int step = 0; step < MPGBP_STEPS; step++) {
    Row bar = where_above(absolute(levels), splat_row(0.0f), splat_row(1.0f - ROUNDING) - hurdles) +
              hurdles;
    int atom = best_positive(absolute(correlations) - bar);
    if (atom < 0) break;
    float correlation = element(correlations, atom);
    int plane = 0;
    while (plane < 15 && float(PLANES[plane + 1]) <= absolute(correlation) + ROUNDING) plane++;
    float amount = float(correlation < 0 ? -PLANES[plane] : PLANES[plane]);
    change += amount * (amount * gram[atom * ATOMS + atom] - 2.0f * correlation);
    correlations = correlations - load_row(gram + atom * ATOMS) * amount;
    levels = add_at(levels, atom, amount);
  }
  store_levels(s.levels, highest(lowest(levels, splat_row(MAX_LEVEL)), splat_row(-MAX_LEVEL)));
  return {above(absolute(levels), splat_row(0.0f)), Cost(change * weight)};
}

// Neighbours are unknown in a batch, so counts are priced as if they were typical.
INLINE int count_price(const Job& job, int kind, int count) {
  int least = kind != INTER_SMALL && kind != INTRA_SMALL;
  return count < least
             ? 0
             : number_price(job, COUNT_CONTEXT + kind * 10 + TYPICAL_NEIGHBOURS, count - least);
}

INLINE int code_price(const Job& job, const PursuitSpace& s, int kind, int mode, int bank,
                      u64 support) {
  int count = bit_count(support), next = 0, before = 0;
  int total = count_price(job, kind, count) + count * BIT;
  if (job.bank_count[kind] > 1) total += price(job, bank_context(kind, mode, count), bank);
  for (int later = count - 1; later >= 0; later--, support &= support - 1) {
    int atom = lowest_bit(support), size = magnitude(s.levels[atom]);
    total += number_price(job, gap_context(kind, bank, later, next), atom - next);
    total += number_price(job, level_context(kind, later, atom, before), size - 1);
    next = atom + 1, before = size;
  }
  return total;
}

INLINE void keep_code(Code& code, const PursuitSpace& s, int bank, u64 support) {
  if (leader()) {
    code.bank = bank, code.count = bit_count(support);
    for (Term* term = code.terms; support; support &= support - 1)
      *term++ = {i16(lowest_bit(support)), s.levels[lowest_bit(support)]};
  }
}

INLINE void clear_code(Code& code) {
  sync();
  if (leader()) code.count = code.bank = 0;
  sync();
}

// The number of atoms that a patch is likely to need.
INLINE int likely_count(Row correlations) {
  return bit_count(above(absolute(correlations), splat_row(0.75f)));
}

// Fills `code` with the cheapest description of `spectrum`, and returns its cost.
// `mode` is the intra mode that predicted the patch.
ROUTINE Cost pursue(const Job& job, PursuitSpace& s, const Spectrum& spectrum, int kind, int mode,
                    Code& code) {
  const Quantiser& q = quantiser(job, kind);
  Cost nothing = error_cost(q, energy(spectrum)) >> 6;
  Cost best = nothing + count_price(job, kind, 0);
  clear_code(code);
  Row frequencies = spectrum_row(spectrum) * q.scale;
  if (!above(absolute(frequencies), splat_row(job.effort.gate))) return best;

  int expected = likely_count(frequencies);
  int context = bank_context(kind, mode, greater(expected, 1));
  int banks = expected > DEPTH
                  ? 1
                  : lesser(kind == CHROMA ? (job.effort.banks + 1) / 2 : job.effort.banks,
                           job.bank_count[kind]);
  for (int rank = 0; rank < banks; rank++) {
    int bank = job.bank_order[(context - BANK_CONTEXT) * MAX_BANKS + rank];
    Row correlations = frequencies;
    if (bank) {
      const i16* atoms = job.spectra + (job.first_bank[kind] + bank) * ATOMS * ATOMS;
      correlations = correlate(spectrum, atoms) * (q.scale / 4096.0f);
    }
    int rough = rough_cost(job, kind, bank, correlations) + price(job, context, bank);
    if (!bank && rough + job.effort.least_gain > best) return best;
    if (leader()) s.ranking[rank] = rough * MAX_BANKS + bank;
    store_row(s.correlations[bank], correlations);
  }

  int last = -1;
  for (int trial = 0; trial < lesser(banks, job.effort.pursuits); trial++) {
    int next = 1 << 30;
    for (int rank = 0; rank < banks; rank++)
      if (s.ranking[rank] > last) next = lesser(next, s.ranking[rank]);
    last = next;
    int bank = next % MAX_BANKS;
    Row correlations = load_row(s.correlations[bank]);
    int density = SIZE_CLASS[greater(likely_count(correlations) - 1, 0)];
    Row hurdles = (atom_prices(job, kind, bank, density) + ATOM_SURCHARGE) * q.slope + 0.5f;
    const float* gram = job.grams + (job.first_bank[kind] + bank) * ATOMS * ATOMS;
    Fit fit = !bank                      ? fit_orthonormal(s, correlations, hurdles, q.weight)
              : job.effort.solver == OMP ? fit_omp(s, gram, correlations, hurdles, q.weight)
                                         : fit_mpgbp(s, gram, correlations, hurdles, q.weight);
    if (fit.support) {
      Cost cost =
          fit.cost + (bank ? nothing : 0) + code_price(job, s, kind, mode, bank, fit.support);
      if (cost < best) best = cost, keep_code(code, s, bank, fit.support);
    }
    sync();
  }
  return best;
}
