// Codes one block from the reference picture: predict, pursue, decide, reconstruct.
#pragma once
#include "edge.h"
#include "search.h"

// What the estimates of one luma patch and of four leave out, and the symbols of a coded
// chroma patch and of a coded block.
constexpr int LARGE_HANDICAP = 40, CHROMA_PRICE = 16, CODED_PRICE = 104;

// Codes luma as one patch or four, whichever is cheaper, and says which in `large`.
INLINE Cost code_inter_luma(const Job& job, BlockSpace& s, const Errors& errors, u8& large) {
  Residual whole = take_residual<16>(job, s, INTER_LARGE, LARGE, errors.luma());
  Cost nothing = error_cost(job.luma, whole.error);
  large = 1;
  clear_code(s.codes[LARGE]);
  if (!whole.loud) return nothing;

  Cost guess = estimate_patch(job, s, INTER_LARGE, LARGE, whole);
  Cost lead = -guess - LARGE_HANDICAP;
  Residual parts[4];
  bool any_loud = false;
#pragma unroll
  for (int patch = 0; patch < 4; patch++) {
    parts[patch] = take_residual<8>(job, s, INTER_SMALL, patch, errors.at[patch]);
    lead += estimate_patch(job, s, INTER_SMALL, patch, parts[patch]);
    any_loud |= parts[patch].loud;
  }
  Cost cost = NEVER;
  if (!any_loud || lead >= -job.effort.both_layouts)
    cost = code_patch(job, s, INTER_LARGE, 0, LARGE, whole, s.codes[LARGE]);
  if (any_loud && lead < job.effort.both_layouts) {
    Cost small = 0;
#pragma unroll
    for (int patch = 0; patch < 4; patch++)
      small += code_patch(job, s, INTER_SMALL, 0, patch, parts[patch], s.codes[patch]);
    if (small < cost) cost = small, large = 0;
  }
  if (cost < nothing) return cost;
  large = 1;
  clear_code(s.codes[LARGE]);
  return nothing;
}

// Codes U or V against the prediction. The block's layout symbol covers an empty patch.
INLINE Cost code_chroma(const Job& job, BlockSpace& s, int patch, int error) {
  Residual r = take_residual<8>(job, s, CHROMA, patch, error);
  Cost cost = code_patch(job, s, CHROMA, 0, patch, r, s.codes[patch]) + CHROMA_PRICE;
  Cost nothing = error_cost(job.chroma, error);
  if (s.codes[patch].count && cost < nothing) return cost;
  clear_code(s.codes[patch]);
  return nothing;
}

// Whether intra prediction from the source's own pixels comes near the motion's SATD.
INLINE bool intra_is_promising(const Job& job, BlockSpace& s, Edge& edge, int column, int row,
                               int to_beat) {
  load_edge<16>(job, job.source.y, column, row, edge);
  for (int i = 0; i < 3; i++) {
    predict_intra<16>(edge, i == 0 ? PLANAR : i == 1 ? VERTICAL : HORIZONTAL, s.prediction.at);
    if (satd<16>(s.source.at, s.prediction.at) * 16 < to_beat * job.effort.intra_margin)
      return true;
  }
  return false;
}

// Leaves the block's vectors as they are: its neighbours read them meanwhile.
INLINE void code_inter_block(const Job& job, BlockSpace& s, Edge& edge, int column, int row) {
  Block& stored = job.blocks[row * job.columns + column];
  Block block = motion_only(stored);
  load_tile(job, job.source, column, row, s.source);
  predict_block(job, s.motion, block, column, row, s.prediction);
  Errors errors = patch_errors(s.source, s.prediction);
  Cost nothing = error_cost(job.luma, errors.luma()) + error_cost(job.chroma, errors.at[4]) +
                 error_cost(job.chroma, errors.at[5]);
  Cost cost = CODED_PRICE + code_inter_luma(job, s, errors, block.large);
  cost += code_chroma(job, s, 4, errors.at[4]);
  cost += code_chroma(job, s, 5, errors.at[5]);

  int mismatch = 0;
  if (cost < nothing) {
    if (nothing - cost > job.effort.intra_floor) mismatch = satd<16>(s.source.at, s.prediction.at);
    if (block.large) apply_code(job, s, INTER_LARGE, LARGE, s.prediction);
    for (int patch = block.large ? 4 : 0; patch < PATCHES; patch++)
      apply_code(job, s, patch < 4 ? INTER_SMALL : CHROMA, patch, s.prediction);
    emit_codes(job, s, block, row);
  } else {
    block.large = 0;
  }
  store_tile(job, job.picture, column, row, s.prediction);

  if (mismatch && intra_is_promising(job, s, edge, column, row, mismatch))
    block.cost =
        int(clamp<Cost>(cost + motion_price(block, neighbours(job, column, row)), 1, 1 << 30));
  sync();
  if (leader()) stored = block;
}
