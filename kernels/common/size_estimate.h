// Estimates a frame's size from a sample of its blocks, without pursuit, so that rate control can
// choose a qp before the frame is coded. As in the rho-domain model of He and Mitra, the rate goes
// with the number of DCT coefficients that survive quantisation.
#pragma once
#include "inter.h"

constexpr int TERM_RATE = 112;  // 7 bits; rate control calibrates the total

// A lattice, on which each row and column of blocks has its share. `spacing` is a power of two.
INLINE int first_sampled(int row, int spacing) { return 5 * row & (spacing - 1); }

INLINE void predict_open_loop(const FrameContext& fc, SearchScratch& s, IntraEdge& edge, int column,
                              int row, int mode) {
  predict_intra<16>(edge, mode, s.prediction.at);
  for (int patch = 4; patch < PATCHES; patch++) {
    const FrameBuffer& source = source_of(fc, row);
    load_edge<8>(fc, patch == 4 ? source.u : source.v, column, row, edge);
    predict_intra<8>(edge, mode, s.prediction.at + patch_offset(patch));
  }
}

INLINE int patch_rate(const FrameContext& fc, const SearchScratch& s, int kind, int slot,
                      const Residual& r) {
  if (!is_promising(fc, r)) return 0;
  return PATCH_RATE + TERM_RATE * likely_count(quantiser(s, kind), s.spectra[slot]);
}

INLINE int residual_rate(const FrameContext& fc, SearchScratch& s) {
  BlockResidual r;
  Cost gain = take_block_residual(fc, s, patch_errors(s.source, s.prediction), r);
  if (gain < (fc.key ? 0 : CODED_RATE)) return 0;
  bool large = r.large_lead >= 0;
  int rate = large ? patch_rate(fc, s, INTER_LARGE, LARGE, r.unsplit) : 0;
#pragma unroll
  for (int patch = 0; patch < PATCHES; patch++)
    if (patch >= 4 || !large)
      rate += patch_rate(fc, s, patch < 4 ? INTER_SMALL : CHROMA, patch, r.parts[patch]);
  return rate;
}

// Adds one block to `totals`. In a predicted frame its motion must have been searched.
INLINE void estimate_block(const FrameContext& fc, SearchScratch& s, IntraEdge& edge, int column,
                           int row, SizeEstimate& totals) {
  Block block = motion_only(fc.blocks[row * fc.columns + column]);
  bool still = fc.blocks[row * fc.columns + column].still;
  int to_beat = 1 << 30;
  if (fc.key) {
    load_steps(fc, s, column, row);
    load_block(fc, source_of(fc, row), column, row, s.source);
  } else {
    PatchErrors errors;
    predict_inter(fc, s, block, column, row, errors);
    totals.inter_error += errors.luma();
    totals.motion_rate += motion_rate(block, neighbours(fc, column, row));
    // Decoded pixels predict worse than the source's, hence the quarter off.
    to_beat = residual_cost<16>(s.source.at, s.prediction.at, s.luma.inverse_lambda) * 3 >> 2;
  }
  totals.variance += luma_variance(s.source);
  int mode = -1;
  if (to_beat > fc.speed.intra_floor) {
    mode = open_loop_mode<true>(fc, s, edge, column, row, to_beat);
    if (mode >= 0)
      predict_open_loop(fc, s, edge, column, row, mode);
    else
      predict_block(fc, s.motion, block, column, row, s.prediction);
  }
  if (fc.key || !still) totals.residual_rate += residual_rate(fc, s);
  totals.blocks++;
}
