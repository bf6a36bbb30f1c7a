// The residual of one block: its estimated cost, its codes, and their place in the term list.
#pragma once
#include "pursuit.h"

constexpr int LARGE = PATCHES;  // the slot of the 16x16 patch among a block's codes

constexpr int PATCH_PRICE = 72;  // a guess at a coded patch's count and bank

// What a search needs for one block.
struct SearchSpace {
  Tile source, prediction;
  Spectrum spectra[PATCHES + 1];
  MotionSpace motion;
};

// What coding needs for one block.
struct BlockSpace : SearchSpace {
  PursuitSpace pursuit;
  Code codes[PATCHES + 1], spare;
};

// A patch's squared error, and whether it is large enough for its spectrum to have been taken.
struct Residual {
  int error;
  bool loud;
};

INLINE bool is_loud(const Job& job, int kind, int error) {
  return float(error) * quantiser(job, kind).error > job.effort.quiet;
}

template <int N>
INLINE Residual take_residual(const Job& job, SearchSpace& s, int kind, int slot, int error) {
  int at = N == 16 ? 0 : corner(slot);
  bool loud = is_loud(job, kind, error);
  if (loud) analyse<N>(s.motion, s.source.at + at, s.prediction.at + at, s.spectra[slot]);
  return {error, loud};
}

template <int N>
INLINE Residual take_residual(const Job& job, SearchSpace& s, int kind, int slot) {
  int at = N == 16 ? 0 : corner(slot);
  return take_residual<N>(job, s, kind, slot,
                          squared_error<N>(s.source.at + at, s.prediction.at + at));
}

// The cost of the detail that a 16x16 patch cannot hold.
INLINE Cost cost_beyond(const Job& job, const SearchSpace& s, int slot, Residual r) {
  if (slot != LARGE) return 0;
  return error_cost(job.luma, greater(r.error - (energy(s.spectra[slot]) >> 6), 0));
}

// A guess at code_patch's result, from the spectrum alone.
INLINE Cost estimate_patch(const Job& job, const SearchSpace& s, int kind, int slot, Residual r) {
  const Quantiser& q = quantiser(job, kind);
  Cost nothing = error_cost(q, r.error);
  if (!r.loud) return nothing;
  Cost coded = rough_cost(job, kind, 0, spectrum_row(s.spectra[slot]) * q.scale);
  return lesser(nothing, coded + cost_beyond(job, s, slot, r) + PATCH_PRICE);
}

// Takes the squared error if it is known.
template <int N, class... Error>
ROUTINE Cost estimate(const Job& job, SearchSpace& s, int kind, int slot, Error... error) {
  return estimate_patch(job, s, kind, slot, take_residual<N>(job, s, kind, slot, error...));
}

INLINE Cost code_patch(const Job& job, BlockSpace& s, int kind, int mode, int slot, Residual r,
                       Code& code) {
  if (r.loud)
    return pursue(job, s.pursuit, s.spectra[slot], kind, mode, code) + cost_beyond(job, s, slot, r);
  clear_code(code);
  return error_cost(quantiser(job, kind), r.error) + count_price(job, kind, 0);
}

// Adds a code's D·Γ to the pixels that predict its patch.
INLINE void apply_code(const Job& job, BlockSpace& s, int kind, int slot, Tile& tile) {
  const Code& code = s.codes[slot];
  if (!code.count) return;
  add_patch(s.motion, bank_atoms(job, kind, code.bank), code.terms, code.count,
            quantiser(job, kind).step, slot == LARGE, tile.at + (slot == LARGE ? 0 : corner(slot)));
}

// Moves the codes that `block.large` selects into the block and the term list.
INLINE void emit_codes(const Job& job, const BlockSpace& s, Block& block, int row) {
  int total = 0;
#pragma unroll
  for (int patch = 0; patch < PATCHES; patch++) {
    const Code& code = s.codes[block.large && patch == 0 ? LARGE : patch];
    bool covered = block.large && patch > 0 && patch < 4;
    block.counts[patch] = u8(covered ? 0 : code.count);
    block.banks[patch] = u8(covered ? 0 : code.bank);
    total += block.counts[patch];
  }
  block.first_term = reserve_terms(job, row, total);
  Term* out = job.terms + block.first_term;
#pragma unroll
  for (int patch = 0; patch < PATCHES; patch++) {
    const Term* terms = s.codes[block.large && patch == 0 ? LARGE : patch].terms;
    each(block.counts[patch], [&](int i) { out[i] = terms[i]; });
    out += block.counts[patch];
  }
  if (!has_luma(block)) block.large = 0;
}
