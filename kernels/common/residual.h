// The residual of one block: its estimated cost, its codes, and their place in the term list.
#pragma once
#include "pursuit.h"
#include "steps.h"

constexpr int LARGE = PATCHES;  // the slot of the 16x16 patch among a block's codes

constexpr int PATCH_RATE = 88;  // the typical rate of a coded patch's count and bank

// What an estimate needs for one block.
struct SearchScratch {
  BlockSamples source, prediction;
  Coefficients spectra[PATCHES + 1];
  MotionScratch motion;
  Quantiser luma, chroma;  // the block's own, from load_steps
  int step_offset;
};

INLINE void load_steps(const FrameContext& fc, SearchScratch& s, int column, int row) {
  int offset = step_offset_of(fc, column, row);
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
  SparseCode codes[PATCHES + 1];
};

// What is known of a patch before any pursuit.
struct Residual {
  Cost skip_cost;
  bool significant;  // enough for its coefficients to have been taken; if not, the rest is 0
  int dct_estimate;
  Cost high_frequency_cost;  // of the detail that a 16x16 patch cannot hold

  // What the DCT promises to save, before PATCH_RATE.
  INLINE Cost gain() const {
    return significant ? skip_cost - high_frequency_cost - dct_estimate : 0;
  }
  // A guess at code_patch's result.
  INLINE Cost estimate() const { return skip_cost - max<Cost>(gain() - PATCH_RATE, 0); }
};

// Early skip: an error that costs less than a few bits cannot pay for an atom.
INLINE bool is_significant(const FrameContext& fc, const SearchScratch& s, int kind, int error) {
  return float(error) * quantiser(s, kind).inverse_lambda >
         fc.speed.skip_threshold * (kind == CHROMA ? 0.5f : 1.0f);
}

// A significant patch's coefficients must be in its slot.
INLINE Residual assess(const FrameContext& fc, const SearchScratch& s, int kind, int slot,
                       int error, bool significant) {
  const Quantiser& q = quantiser(s, kind);
  Residual r{error_cost(q, error), significant, 0, 0};
  if (!r.significant) return r;
  r.dct_estimate = estimate_cost(fc, q, kind, 0, s.spectra[slot]);
  if (slot == LARGE)
    r.high_frequency_cost = max<Cost>(r.skip_cost - energy_of(q, s.spectra[slot]), 0);
  return r;
}

template <int N>
INLINE Residual take_residual(const FrameContext& fc, SearchScratch& s, int kind, int slot,
                              int error) {
  int at = N == 16 ? 0 : patch_offset(slot);
  bool significant = is_significant(fc, s, kind, error);
  if (significant)
    forward_dct<N>(s.motion, s.source.at + at, s.prediction.at + at, s.spectra[slot]);
  return assess(fc, s, kind, slot, error, significant);
}

template <int N>
ROUTINE Residual take_residual(const FrameContext& fc, SearchScratch& s, int kind, int slot) {
  int at = N == 16 ? 0 : patch_offset(slot);
  return take_residual<N>(fc, s, kind, slot,
                          squared_error<N>(s.source.at + at, s.prediction.at + at));
}

// Takes patches `first` and `first + 1`, which lie side by side and are transformed together.
INLINE void take_pair(const FrameContext& fc, SearchScratch& s, int kind, int first,
                      const PatchErrors& errors, Residual* parts) {
  int at = patch_offset(first);
  bool significant = is_significant(fc, s, kind, max(errors.at[first], errors.at[first + 1]));
  if (significant)
    forward_dct_pair(s.motion, s.source.at + at, s.prediction.at + at, s.spectra + first);
#pragma unroll
  for (int patch = first; patch < first + 2; patch++)
    parts[patch] = assess(fc, s, kind, patch, errors.at[patch], significant);
}

// Early termination: where the DCT promises too little, no bank is tried.
INLINE bool is_promising(const FrameContext& fc, const Residual& r) {
  return r.significant && r.gain() > fc.speed.min_gain;
}

INLINE Cost code_patch(const FrameContext& fc, BlockScratch& s, int kind, int mode, int slot,
                       const Residual& r, SparseCode& code) {
  if (is_promising(fc, r))
    return r.high_frequency_cost + pursue(fc, quantiser(s, kind), s.pursuit, s.spectra[slot],
                                          r.dct_estimate, kind, mode, code);
  clear_code(code);
  return r.skip_cost + count_rate(fc, kind, 0);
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
