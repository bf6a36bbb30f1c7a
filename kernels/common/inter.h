// Codes one block from the reference picture: predict, pursue, decide, reconstruct.
#pragma once
#include "intra_edge.h"
#include "motion_field.h"
#include "predict.h"
#include "residual.h"
#include "still.h"

// Rates that estimates leave out, tuned on the training clips.
constexpr int LARGE_PENALTY = 14;  // a large patch's estimate is too low by about this
constexpr int CHROMA_RATE = 8;     // a coded chroma patch's share of the layout symbol
constexpr int CODED_RATE = 190;    // the mode and layout symbols of a block that is not skipped

// A block's residual, with luma taken both as one patch and as four.
struct BlockResidual {
  Residual parts[PATCHES], unsplit;
  Cost large_lead;  // by how much the one patch's estimate beats the four's

  INLINE Cost skip_cost() const {
    return unsplit.skip_cost + parts[4].skip_cost + parts[5].skip_cost;
  }
};

// On a GPU the last two would take too many registers. Every lane writes them alike.
struct InterScratch : BlockScratch {
  PatchErrors errors;
  BlockResidual residual;
};

// Returns what the estimates promise to save.
INLINE Cost take_block_residual(const FrameContext& fc, SearchScratch& s, const PatchErrors& errors,
                                BlockResidual& r) {
  r.unsplit = take_residual<16>(fc, s, INTER_LARGE, LARGE, errors.luma());
  take_pair(fc, s, INTER_SMALL, 0, errors, r.parts);
  take_pair(fc, s, INTER_SMALL, 2, errors, r.parts);
  take_pair(fc, s, CHROMA, 4, errors, r.parts);
  auto saving = [](const Residual& part) { return part.skip_cost - part.estimate(); };
  Cost small = saving(r.parts[0]) + saving(r.parts[1]) + saving(r.parts[2]) + saving(r.parts[3]);
  r.large_lead = saving(r.unsplit) - LARGE_PENALTY - small;
  if (!small) r.large_lead = max<Cost>(r.large_lead, 0);
  return max(small, saving(r.unsplit)) + saving(r.parts[4]) + saving(r.parts[5]);
}

// Codes luma as one patch or four, whichever is cheaper, and says which in `large`. The estimates
// pick a layout, and only a close call is coded both ways.
INLINE Cost code_inter_luma(const FrameContext& fc, BlockScratch& s, const BlockResidual& r,
                            u8& large) {
  large = 1;
  Cost cost = MAX_COST;
  if (r.large_lead >= -fc.speed.both_layouts)
    cost = code_patch(fc, s, INTER_LARGE, 0, LARGE, r.unsplit, s.codes[LARGE]);
  if (r.large_lead < fc.speed.both_layouts) {
    Cost small = 0;
#pragma unroll
    for (int patch = 0; patch < 4; patch++)
      small += code_patch(fc, s, INTER_SMALL, 0, patch, r.parts[patch], s.codes[patch]);
    if (small < cost) {
      cost = small;
      large = 0;
    }
  }
  if (cost < r.unsplit.skip_cost) return cost;
  large = 1;
  clear_code(s.codes[LARGE]);
  return r.unsplit.skip_cost;
}

// Codes U or V against the prediction. The block's layout symbol covers an empty patch.
INLINE Cost code_chroma(const FrameContext& fc, BlockScratch& s, int patch, const Residual& r) {
  Cost cost = code_patch(fc, s, CHROMA, 0, patch, r, s.codes[patch]) + CHROMA_RATE;
  if (s.codes[patch].count && cost < r.skip_cost) return cost;
  clear_code(s.codes[patch]);
  return r.skip_cost;
}

// The first of three intra modes whose residual_cost is under `to_beat`, or with BEST the cheapest
// such; -1 if there is none. It predicts from the source's own pixels, so it waits for no block.
template <bool BEST>
INLINE int open_loop_mode(const FrameContext& fc, SearchScratch& s, IntraEdge& edge, int column,
                          int row, int to_beat) {
  load_edge<16>(fc, source_of(fc, row).y, column, row, edge);
  int found = -1;
  for (int i = 0; i < 3 && (BEST || found < 0); i++) {
    int mode = i == 0 ? PLANAR : i == 1 ? VERTICAL : HORIZONTAL;
    predict_intra<16>(edge, mode, s.prediction.at);
    int cost = residual_cost<16>(s.source.at, s.prediction.at, s.luma.inverse_lambda);
    if (cost >= to_beat) continue;
    to_beat = cost;
    found = mode;
  }
  return found;
}

// What intra prediction's residual_cost has to beat, given the motion's prediction in `s`.
INLINE int intra_threshold(const FrameContext& fc, const SearchScratch& s) {
  int cost = residual_cost<16>(s.source.at, s.prediction.at, s.luma.inverse_lambda);
  return cost * fc.speed.intra_margin >> 4;
}

// Only the base layer's variance is ever asked for.
INLINE void store_stats(const FrameContext& fc, const SearchScratch& s, int column, int row,
                        int inter_error, const PatchErrors& left) {
  BlockStats& stats = fc.stats[row * fc.columns + column];
  int variance = fc.layer ? 0 : luma_variance(s.source);
  if (!leader()) return;
  int error = weighted_error(left.luma(), left.at[4] + left.at[5]);
  stats = {inter_error, left.luma(), variance, fc.tier ? stats.base_error : error};
}

// Loads a block and its prediction. Returns whether any patch of its residual is significant.
INLINE bool predict_inter(const FrameContext& fc, SearchScratch& s, const Block& block, int column,
                          int row, PatchErrors& errors) {
  load_steps(fc, s, column, row);
  load_block(fc, source_of(fc, row), column, row, s.source);
  predict_block(fc, s.motion, block, column, row, s.prediction);
  errors = patch_errors(s.source, s.prediction);
  // What tier 0 chose to leave, with its finer step, is not worth coding now.
  int error = weighted_error(errors.luma(), errors.at[4] + errors.at[5]);
  if (error < (fc.stats[row * fc.columns + column].base_error >> 4) * fc.speed.skip_ratio)
    return false;
  return is_significant(fc, s, INTER_LARGE, errors.luma()) ||
         is_significant(fc, s, CHROMA, max(errors.at[4], errors.at[5]));
}

INLINE void skip_block(const FrameContext& fc, const SearchScratch& s, int column, int row,
                       const PatchErrors& errors) {
  Block& stored = fc.blocks[row * fc.columns + column];
  store_block(fc, fc.recon, column, row, s.prediction);
  store_stats(fc, s, column, row, errors.luma(), errors);
  sync();
  if (leader()) stored = motion_only(stored);
}

// Leaves the block's vectors as they are: its neighbours read them meanwhile.
INLINE void code_inter_block(const FrameContext& fc, InterScratch& s, int column, int row) {
  Block& stored = fc.blocks[row * fc.columns + column];
  PatchErrors& errors = s.errors;
  BlockResidual& r = s.residual;
  if (!predict_inter(fc, s, motion_only(stored), column, row, errors) ||
      take_block_residual(fc, s, errors, r) < fc.speed.min_block_gain)
    return skip_block(fc, s, column, row, errors);
  // The RD decision between coding the residual and skipping the block.
  u8 large;
  Cost cost = CODED_RATE + code_inter_luma(fc, s, r, large);
  cost += code_chroma(fc, s, 4, r.parts[4]);
  cost += code_chroma(fc, s, 5, r.parts[5]);
  if (cost >= r.skip_cost()) return skip_block(fc, s, column, row, errors);
  int to_beat = r.skip_cost() - cost > fc.speed.intra_floor ? intra_threshold(fc, s) : 0;
  Block block = motion_only(stored);
  block.large = large;
  if (large) apply_code(fc, s, INTER_LARGE, LARGE, s.prediction);
  for (int patch = large ? 4 : 0; patch < PATCHES; patch++)
    apply_code(fc, s, patch < 4 ? INTER_SMALL : CHROMA, patch, s.prediction);
  emit_codes(fc, s, block, row);
  store_block(fc, fc.recon, column, row, s.prediction);
  store_stats(fc, s, column, row, errors.luma(), patch_errors(s.source, s.prediction));

  // A cost marks the block for the intra pass. The coefficients make way for its edge.
  IntraEdge& edge = reinterpret_cast<IntraEdge&>(s.spectra);
  if (to_beat > 0 && open_loop_mode<false>(fc, s, edge, column, row, to_beat) >= 0)
    block.cost =
        int(clamp<Cost>(cost + motion_rate(block, neighbours(fc, column, row)), 1, 1 << 30));
  sync();
  if (leader()) stored = block;
}
