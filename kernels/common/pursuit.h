// Rate-distortion optimised sparse coding of one patch: choose a bank, then its atoms, by OMP or
// MPGBP. Correlations are in quantiser steps. The backend supplies Row, 64 floats side by side,
// and sizes the scratch by Directions and KEPT_BANKS.
//
// Tuned constants were chosen by BD-rate on the training clips.
#pragma once
#include "bases.h"
#include "contexts.h"

// Bounds MPGBP's time. It is about ten bit planes for each of MAX_ATOMS.
constexpr int MPGBP_STEPS = 256;
// The quantiser's rounding offset, in steps. It is under a half because smaller levels cost less.
constexpr float ROUNDING = 0.44f;
// An atom needs this much squared length outside the span of those before it. With less, the
// least-squares levels grow large and nearly cancel.
constexpr float INDEPENDENT = 0.05f;
// Added to an atom's rate in its dead zone, for what it does to the count and the other gaps.
constexpr float ATOM_PENALTY = 5;
// A stand-in for a context that is not known yet: three atoms in the neighbours.
constexpr int TYPICAL_NEIGHBOURS = 3;

// The generalised bit planes: powers of 1 / 0.56, rounded to whole steps.
TABLE i16 PLANES[16] = {1, 2, 3, 6, 10, 18, 32, 58, 103, 185, 330, 589, 1051, 1877, 3352, 5987};

struct PursuitScratch {
  Directions directions;  // each chosen atom's Gram line, less the earlier ones' share
  Coefficients correlations[KEPT_BANKS];  // by rank from 1; the last serves all later ranks too
  float weights[MAX_ATOMS], inverses[MAX_ATOMS], chosen_levels[MAX_ATOMS];
  int ranking[MAX_BANKS];
  i16 levels[ATOMS];
  u8 chosen[MAX_ATOMS];
};

// The levels in PursuitScratch at the set bits of `support`, and their distortion's cost.
struct Fit {
  u64 support;
  Cost cost;
};

INLINE Cost error_cost(const Quantiser& q, int squared_error) {
  return Cost(float(squared_error) * q.inverse_lambda);
}

// Bank 0's rates are in raster order of frequency.
INLINE Row atom_rates(const FrameContext& fc, int kind, int bank, int density) {
  return load_row(fc.atom_rates + ((kind * 2 + (bank > 0)) * DENSITIES + density) * ATOMS);
}

INLINE int estimate_cost(const FrameContext& fc, const Quantiser& q, int kind, int bank,
                         const Coefficients& correlations) {
  return correlation_costs(correlations, fc.typical_rates + (kind * 2 + (bank > 0)) * ATOMS, q);
}

// Dead-zone quantisation of DCT coefficients, which is what pursuit comes to in an orthonormal
// bank. The cost is the whole distortion's.
INLINE Fit fit_orthonormal(PursuitScratch& s, Row correlations, Row dead_zones, float weight) {
  Row size = absolute(correlations);
  Row levels = where_above(size, dead_zones, max(truncated(size + ROUNDING), splat_row(1.0f)));
  Row error = size - levels;
  i16* unsorted = reinterpret_cast<i16*>(s.directions[0]);  // which only OMP needs
  store_levels(unsorted, with_sign(levels, correlations));
  // Bank 0's atoms are in zigzag order.
  u64 support = 0;
  for (u64 left = above(size, dead_zones); left; left &= left - 1) {
    int frequency = lowest_bit(left);
    support |= 1ULL << ZIGZAG[frequency];
    if (leader()) s.levels[ZIGZAG[frequency]] = unsorted[frequency];
  }
  sync();
  return {support, truncated_sum(error * error * weight)};
}

// Batch OMP (Rubinstein, Zibulevsky and Elad, 2008) by an LDL^T update of the chosen atoms' Gram
// matrix, followed by Babai's nearest-plane rounding.
//
// Each step takes the atom whose correlation is furthest beyond its dead zone, and orthogonalises
// it against those before it. directions[t] is the correlation of that orthogonal part with every
// atom, so it holds a column of L D, and inverses[t] is 1 / D[t]. The residual itself is never
// formed.
//
// Back substitution then rounds the levels from last to first, so that earlier atoms absorb each
// rounding error. The cost is relative to skipping the patch.
INLINE Fit fit_omp(PursuitScratch& s, const float* gram, Row correlations, Row dead_zones,
                   float weight) {
  int count = 0;
  for (; count < MAX_ATOMS; count++) {
    int atom = best_positive(absolute(correlations) - dead_zones);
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
    if (leader()) {
      s.chosen[count] = u8(atom);
      s.inverses[count] = inverse;
      s.weights[count] = correlation;
    }
    store_row(s.directions[count], direction);
  }
  u64 support = 0;
  float change = 0;
  for (int t = count - 1; t >= 0; t--) {
    float rest = s.weights[t];
    for (int u = count - 1; u > t; u--) rest -= s.directions[t][s.chosen[u]] * s.chosen_levels[u];
    float ideal = rest * s.inverses[t];
    int size = int(min(absolute(ideal) + ROUNDING, float(MAX_LEVEL)));
    int level = ideal < 0 ? -size : size;
    float miss = rest - float(level) * s.directions[t][s.chosen[t]];
    change += (miss * miss - s.weights[t] * s.weights[t]) * s.inverses[t];
    support |= u64(size != 0) << s.chosen[t];
    if (leader()) {
      s.chosen_levels[t] = float(level);
      s.levels[s.chosen[t]] = i16(level);
    }
    sync();
  }
  return {support, Cost(change * weight)};
}

// Matching pursuit with generalised bit planes (Caetano, da Silva and Ciancio). Each step subtracts
// the best atom at the largest plane that its correlation reaches, and an atom's planes add up to
// its level. The cost is relative to skipping the patch.
INLINE Fit fit_mpgbp(PursuitScratch& s, const float* gram, Row correlations, Row dead_zones,
                     float weight) {
  Row levels = splat_row(0.0f);
  float change = 0;
  for (int step = 0; step < MPGBP_STEPS; step++) {
    // An atom that is already in use has paid its rate, so only rounding holds it back.
    Row thresholds =
        where_above(absolute(levels), splat_row(0.0f), splat_row(1.0f - ROUNDING) - dead_zones) +
        dead_zones;
    int atom = best_positive(absolute(correlations) - thresholds);
    if (atom < 0) break;
    float correlation = element(correlations, atom);
    int plane = 0;
    while (plane < 15 && float(PLANES[plane + 1]) <= absolute(correlation) + ROUNDING) plane++;
    float amount = float(correlation < 0 ? -PLANES[plane] : PLANES[plane]);
    change += amount * (amount * gram[atom * ATOMS + atom] - 2.0f * correlation);
    correlations = correlations - load_row(gram + atom * ATOMS) * amount;
    levels = add_at(levels, atom, amount);
  }
  store_levels(s.levels, max(min(levels, splat_row(MAX_LEVEL)), splat_row(-MAX_LEVEL)));
  return {above(absolute(levels), splat_row(0.0f)), Cost(change * weight)};
}

// Neighbours are unknown in a batch, so counts are costed as if they were typical.
INLINE int count_rate(const FrameContext& fc, int kind, int count) {
  int least = least_count(kind);
  return count < least ? 0
                       : number_rate(fc, count_context(kind, TYPICAL_NEIGHBOURS), count - least);
}

// The rate of the count, the bank, and each term's gap, magnitude and sign.
INLINE int code_rate(const FrameContext& fc, const PursuitScratch& s, int kind, int mode, int bank,
                     u64 support) {
  int count = bit_count(support);
  int next = 0;
  int before = 0;
  int total = count_rate(fc, kind, count) + count * BIT;
  if (fc.bank_count[kind] > 1) total += symbol_rate(fc, bank_context(kind, mode, count), bank);
  for (int later = count - 1; later >= 0; later--, support &= support - 1) {
    int atom = lowest_bit(support);
    int size = magnitude(s.levels[atom]);
    total += number_rate(fc, gap_context(kind, bank, later, next), atom - next);
    total += number_rate(fc, level_context(kind, later, atom, before), size - 1);
    next = atom + 1;
    before = size;
  }
  return total;
}

INLINE void keep_code(SparseCode& code, const PursuitScratch& s, int bank, u64 support) {
  if (leader()) {
    code.bank = bank;
    code.count = bit_count(support);
    for (Term* term = code.terms; support; support &= support - 1)
      *term++ = {i16(lowest_bit(support)), s.levels[lowest_bit(support)]};
  }
}

INLINE void clear_code(SparseCode& code) {
  sync();
  if (leader()) code.count = code.bank = 0;
  sync();
}

// The number of atoms that a patch is likely to need: its correlations over 3/4 of a step.
INLINE int likely_count(const Quantiser& q, const Coefficients& correlations) {
  return count_above(correlations, q.step * 3 >> 4);
}

// Chroma and wide areas of an inter residual seldom gain from more than one learned bank.
INLINE int banks_to_try(const FrameContext& fc, int kind) {
  bool is_smooth = kind == INTER_LARGE || kind >= CHROMA;
  return min(is_smooth ? (fc.speed.banks + 1) / 2 : fc.speed.banks, fc.bank_count[kind]);
}

// The cost of leaving a patch's coefficients uncoded.
INLINE Cost energy_of(const Quantiser& q, const Coefficients& coefficients) {
  return error_cost(q, energy(coefficients)) >> 6;
}

// Fills `code` with the cheapest description of `coefficients`, and returns its cost. The likeliest
// banks are ranked by estimate_cost, and the best few get a pursuit and an exact rate. `mode` is
// the intra mode that predicted the patch, and `dct_estimate` is bank 0's estimate_cost.
ROUTINE Cost pursue(const FrameContext& fc, const Quantiser& q, PursuitScratch& s,
                    const Coefficients& coefficients, int dct_estimate, int kind, int mode,
                    SparseCode& code) {
  Cost skip_cost = energy_of(q, coefficients);
  Cost best = skip_cost + count_rate(fc, kind, 0);
  clear_code(code);
  int expected = likely_count(q, coefficients);
  int context = bank_context(kind, mode, max(expected, 1));
  bool is_worth_learned =
      expected <= MAX_ATOMS && skip_cost - dct_estimate >= fc.speed.learned_gain;
  int banks = !is_worth_learned ? 1 : banks_to_try(fc, kind);
  const u8* order =
      fc.bank_order + (kind * BANK_CLASSES + context - first_bank_context(kind)) * MAX_BANKS;
  auto kept = [&](int rank) -> Coefficients& { return s.correlations[min(rank, KEPT_BANKS) - 1]; };
  auto correlate_with = [&](int rank) {
    int bank = fc.first_bank[kind] + order[rank];
    correlate(coefficients, fc.spectra + bank * ATOMS * ATOMS, kept(rank));
  };
  for (int rank = 0; rank < banks; rank++) {
    if (rank) correlate_with(rank);
    int estimate = rank ? estimate_cost(fc, q, kind, order[rank], kept(rank)) : dct_estimate;
    // The rank rides in the low bits, which makes every key distinct.
    int key = (estimate + symbol_rate(fc, context, order[rank])) * MAX_BANKS + rank;
    if (leader()) s.ranking[rank] = key;
  }
  sync();

  int last = -1;
  int limit = 1 << 30;
  for (int trial = 0; trial < min(banks, fc.speed.pursuits); trial++) {
    int next = 1 << 30;
    for (int rank = 0; rank < banks; rank++)
      next = min(next, s.ranking[rank] > last ? s.ranking[rank] : next);
    if (next / MAX_BANKS > limit) break;
    if (!trial) limit = next / MAX_BANKS + fc.speed.pursuit_margin;
    last = next;
    int rank = next % MAX_BANKS;
    int bank = order[rank];
    if (rank >= KEPT_BANKS && banks > KEPT_BANKS + 1) correlate_with(rank);
    const Coefficients& exact = rank ? kept(rank) : coefficients;
    Row correlations = coefficient_row(exact) * q.scale;
    int density = SIZE_CLASS[max(likely_count(q, exact) - 1, 0)];
    // Level 1 pays when weight * (c^2 - (c - 1)^2) exceeds the rate, so when c > rate * slope +
    // 1/2.
    Row dead_zones = (atom_rates(fc, kind, bank, density) + ATOM_PENALTY) * q.slope + 0.5f;
    const float* gram = fc.grams + (fc.first_bank[kind] + bank) * ATOMS * ATOMS;
    Fit fit = !bank                    ? fit_orthonormal(s, correlations, dead_zones, q.weight)
              : fc.speed.solver == OMP ? fit_omp(s, gram, correlations, dead_zones, q.weight)
                                       : fit_mpgbp(s, gram, correlations, dead_zones, q.weight);
    if (fit.support) {
      Cost cost =
          fit.cost + (bank ? skip_cost : 0) + code_rate(fc, s, kind, mode, bank, fit.support);
      if (cost < best) {
        best = cost;
        keep_code(code, s, bank, fit.support);
      }
    }
    sync();
  }
  return best;
}
