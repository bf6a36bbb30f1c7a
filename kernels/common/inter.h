// Codes one block from the reference picture: predict, pursue, decide, reconstruct.
#pragma once
#include "intra_edge.h"
#include "search.h"

// Rates that estimates leave out, tuned on the training clips.
constexpr int LARGE_PENALTY = 40;  // a large patch's estimate is too low by about this
constexpr int CHROMA_RATE = 16;    // a coded chroma patch's share of the layout symbol
constexpr int CODED_RATE = 164;    // the mode and layout symbols of a block that is not skipped

// Codes luma as one patch or four, whichever is cheaper, and says which in `large`.
INLINE Cost code_inter_luma(const FrameContext& fc, BlockScratch& s, const PatchErrors& errors,
                            u8& large) {
  Residual unsplit = take_residual<16>(fc, s, INTER_LARGE, LARGE, errors.luma());
  Cost skip_cost = error_cost(s.luma, unsplit.error);
  large = 1;
  clear_code(s.codes[LARGE]);
  if (!unsplit.significant) return skip_cost;

  // The estimates pick a layout, and only a close call is coded both ways.
  Cost guess = estimate_patch(fc, s, INTER_LARGE, LARGE, unsplit);
  Cost large_lead = -guess - LARGE_PENALTY;
  Residual parts[4];
  bool any_significant = false;
#pragma unroll
  for (int patch = 0; patch < 4; patch++) {
    parts[patch] = take_residual<8>(fc, s, INTER_SMALL, patch, errors.at[patch]);
    large_lead += estimate_patch(fc, s, INTER_SMALL, patch, parts[patch]);
    any_significant |= parts[patch].significant;
  }
  Cost cost = MAX_COST;
  if (!any_significant || large_lead >= -fc.speed.both_layouts)
    cost = code_patch(fc, s, INTER_LARGE, 0, LARGE, unsplit, s.codes[LARGE]);
  if (any_significant && large_lead < fc.speed.both_layouts) {
    Cost small = 0;
#pragma unroll
    for (int patch = 0; patch < 4; patch++)
      small += code_patch(fc, s, INTER_SMALL, 0, patch, parts[patch], s.codes[patch]);
    if (small < cost) {
      cost = small;
      large = 0;
    }
  }
  if (cost < skip_cost) return cost;
  large = 1;
  clear_code(s.codes[LARGE]);
  return skip_cost;
}

// Codes U or V against the prediction. The block's layout symbol covers an empty patch.
INLINE Cost code_chroma(const FrameContext& fc, BlockScratch& s, int patch, int error) {
  Residual r = take_residual<8>(fc, s, CHROMA, patch, error);
  Cost cost = code_patch(fc, s, CHROMA, 0, patch, r, s.codes[patch]) + CHROMA_RATE;
  Cost skip_cost = error_cost(s.chroma, error);
  if (s.codes[patch].count && cost < skip_cost) return cost;
  clear_code(s.codes[patch]);
  return skip_cost;
}

// Whether intra prediction from the source's own pixels comes near the motion's SATD.
INLINE bool intra_is_promising(const FrameContext& fc, BlockScratch& s, IntraEdge& edge, int column,
                               int row, int to_beat) {
  load_edge<16>(fc, fc.source.y, column, row, edge);
  for (int i = 0; i < 3; i++) {
    predict_intra<16>(edge, i == 0 ? PLANAR : i == 1 ? VERTICAL : HORIZONTAL, s.prediction.at);
    if (satd<16>(s.source.at, s.prediction.at) * 16 < to_beat * fc.speed.intra_margin) return true;
  }
  return false;
}

// Only the base layer's variance is ever asked for.
INLINE void store_stats(const FrameContext& fc, const SearchScratch& s, int column, int row,
                        int inter_error, int distortion) {
  BlockStats stats{inter_error, distortion, fc.layer ? 0 : luma_variance(s.source)};
  if (leader()) fc.stats[row * fc.columns + column] = stats;
}

// Leaves the block's vectors as they are: its neighbours read them meanwhile.
INLINE void code_inter_block(const FrameContext& fc, BlockScratch& s, IntraEdge& edge, int column,
                             int row) {
  Block& stored = fc.blocks[row * fc.columns + column];
  Block block = motion_only(stored);
  load_steps(fc, s, column, row);
  load_block(fc, fc.source, column, row, s.source);
  predict_block(fc, s.motion, block, column, row, s.prediction);
  PatchErrors errors = patch_errors(s.source, s.prediction);
  Cost skip_cost = error_cost(s.luma, errors.luma()) + error_cost(s.chroma, errors.at[4]) +
                   error_cost(s.chroma, errors.at[5]);
  // The RD decision between coding the residual and skipping the block.
  Cost cost = CODED_RATE + code_inter_luma(fc, s, errors, block.large);
  cost += code_chroma(fc, s, 4, errors.at[4]);
  cost += code_chroma(fc, s, 5, errors.at[5]);

  int inter_satd = 0;
  int distortion = errors.luma();
  if (cost < skip_cost) {
    if (skip_cost - cost > fc.speed.intra_floor)
      inter_satd = satd<16>(s.source.at, s.prediction.at);
    if (block.large) apply_code(fc, s, INTER_LARGE, LARGE, s.prediction);
    for (int patch = block.large ? 4 : 0; patch < PATCHES; patch++)
      apply_code(fc, s, patch < 4 ? INTER_SMALL : CHROMA, patch, s.prediction);
    emit_codes(fc, s, block, row);
    distortion = squared_error<16>(s.source.at, s.prediction.at);
  } else {
    block.large = 0;
  }
  store_block(fc, fc.recon, column, row, s.prediction);
  store_stats(fc, s, column, row, errors.luma(), distortion);

  // A cost marks the block for the intra pass.
  if (inter_satd && intra_is_promising(fc, s, edge, column, row, inter_satd))
    block.cost =
        int(clamp<Cost>(cost + motion_rate(block, neighbours(fc, column, row)), 1, 1 << 30));
  sync();
  if (leader()) stored = block;
}
