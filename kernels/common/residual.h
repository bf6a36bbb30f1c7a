// The residual of one block: its estimated cost, its codes, and their place in the term list.
#pragma once
#include "pursuit.h"
#include "steps.h"

constexpr int LARGE = PATCHES;  // the slot of the 16x16 patch among a block's codes

constexpr int PATCH_RATE = 72;  // the typical rate of a coded patch's count and bank

// What a search needs for one block.
struct SearchScratch {
  BlockSamples source, prediction;
  Coefficients spectra[PATCHES + 1];
  MotionScratch motion;
  Quantiser luma, chroma;  // the block's own, from load_steps
  int step_offset;
};

INLINE void load_steps(const FrameContext& fc, SearchScratch& s, int column, int row) {
  int offset = fc.has_step_offsets ? fc.hints[row * fc.columns + column].step_offset : 0;
  sync();
  if (leader()) {
    s.luma = offset_quantiser(fc.luma, offset);
    s.chroma = offset_quantiser(fc.chroma, offset);
    s.step_offset = offset;
  }
  sync();
}

INLINE const Quantiser& quantiser(const SearchScratch& s, int kind) {
  return kind == CHROMA ? s.chroma : s.luma;
}

// What coding needs for one block.
struct BlockScratch : SearchScratch {
  PursuitScratch pursuit;
  SparseCode codes[PATCHES + 1], spare;
};

// A patch's squared error, and whether it is large enough for its coefficients to have been taken.
struct Residual {
  int error;
  bool significant;
};

// Early skip: an error that costs less than a few bits cannot pay for an atom.
INLINE bool is_significant(const FrameContext& fc, const SearchScratch& s, int kind, int error) {
  return float(error) * quantiser(s, kind).inverse_lambda > fc.speed.skip_threshold;
}

template <int N>
INLINE Residual take_residual(const FrameContext& fc, SearchScratch& s, int kind, int slot,
                              int error) {
  int at = N == 16 ? 0 : patch_offset(slot);
  bool significant = is_significant(fc, s, kind, error);
  if (significant)
    forward_dct<N>(s.motion, s.source.at + at, s.prediction.at + at, s.spectra[slot]);
  return {error, significant};
}

template <int N>
INLINE Residual take_residual(const FrameContext& fc, SearchScratch& s, int kind, int slot) {
  int at = N == 16 ? 0 : patch_offset(slot);
  return take_residual<N>(fc, s, kind, slot,
                          squared_error<N>(s.source.at + at, s.prediction.at + at));
}

// The cost of the detail that a 16x16 patch cannot hold.
INLINE Cost high_frequency_cost(const SearchScratch& s, int slot, Residual r) {
  if (slot != LARGE) return 0;
  return error_cost(s.luma, max(r.error - (energy(s.spectra[slot]) >> 6), 0));
}

// A guess at code_patch's result, from the coefficients alone.
INLINE Cost estimate_patch(const FrameContext& fc, const SearchScratch& s, int kind, int slot,
                           Residual r) {
  const Quantiser& q = quantiser(s, kind);
  Cost skip_cost = error_cost(q, r.error);
  if (!r.significant) return skip_cost;
  Cost coded = estimate_cost(fc, q, kind, 0, coefficient_row(s.spectra[slot]) * q.scale);
  return min(skip_cost, coded + high_frequency_cost(s, slot, r) + PATCH_RATE);
}

// Takes the squared error if it is known.
template <int N, class... Error>
ROUTINE Cost estimate(const FrameContext& fc, SearchScratch& s, int kind, int slot,
                      Error... error) {
  return estimate_patch(fc, s, kind, slot, take_residual<N>(fc, s, kind, slot, error...));
}

INLINE Cost code_patch(const FrameContext& fc, BlockScratch& s, int kind, int mode, int slot,
                       Residual r, SparseCode& code) {
  if (r.significant)
    return pursue(fc, quantiser(s, kind), s.pursuit, s.spectra[slot], kind, mode, code) +
           high_frequency_cost(s, slot, r);
  clear_code(code);
  return error_cost(quantiser(s, kind), r.error) + count_rate(fc, kind, 0);
}

// Adds a code's D·Γ to the pixels that predict its patch.
INLINE void apply_code(const FrameContext& fc, BlockScratch& s, int kind, int slot,
                       BlockSamples& samples) {
  const SparseCode& code = s.codes[slot];
  if (!code.count) return;
  add_patch(s.motion, bank_atoms(fc, kind, code.bank), code.terms, code.count,
            quantiser(s, kind).step, slot == LARGE,
            samples.at + (slot == LARGE ? 0 : patch_offset(slot)));
}

// Moves the codes that `block.large` selects into the block and the term list.
INLINE void emit_codes(const FrameContext& fc, const BlockScratch& s, Block& block, int row) {
  int total = 0;
#pragma unroll
  for (int patch = 0; patch < PATCHES; patch++) {
    const SparseCode& code = s.codes[block.large && patch == 0 ? LARGE : patch];
    bool covered = block.large && patch > 0 && patch < 4;
    block.counts[patch] = u8(covered ? 0 : code.count);
    block.banks[patch] = u8(covered ? 0 : code.bank);
    total += block.counts[patch];
  }
  block.step_offset = i8(total ? s.step_offset : 0);
  block.first_term = reserve_terms(fc, row, total);
  Term* out = fc.terms + block.first_term;
#pragma unroll
  for (int patch = 0; patch < PATCHES; patch++) {
    const Term* terms = s.codes[block.large && patch == 0 ? LARGE : patch].terms;
    each(block.counts[patch], [&](int i) { out[i] = terms[i]; });
    out += block.counts[patch];
  }
  if (!has_luma(block)) block.large = 0;
}
