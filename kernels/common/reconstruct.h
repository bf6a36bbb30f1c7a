// The decoder's view of one block: its prediction plus D·Γ of each patch.
#pragma once
#include "intra_edge.h"
#include "predict.h"
#include "steps.h"

struct ReconstructScratch {
  BlockSamples samples;
  MotionScratch motion;
  IntraEdge outer, inner;
};

INLINE void reconstruct_block(const FrameContext& fc, ReconstructScratch& s, int column, int row) {
  const Block& block = fc.blocks[row * fc.columns + column];
  if (block.intra) {
    load_edge<16>(fc, fc.recon.y, column, row, s.outer);
    if (!block.split) predict_intra<16>(s.outer, block.modes[0], s.samples.at);
    for (int patch = 4; patch < PATCHES; patch++) {
      load_edge<8>(fc, patch == 4 ? fc.recon.u : fc.recon.v, column, row, s.inner);
      predict_intra<8>(s.inner, block.chroma_mode, s.samples.at + patch_offset(patch));
    }
  } else {
    predict_block(fc, s.motion, block, column, row, s.samples);
  }
  const Term* terms = fc.terms + block.first_term;
  for (int patch = 0; patch < PATCHES; patch++) {
    bool luma = patch < 4;
    if (block.intra && block.split && luma) {
      quarter_edge(s.outer, s.samples, patch, s.inner);
      predict_intra<8>(s.inner, block.modes[patch], s.samples.at + patch_offset(patch));
    }
    if (!block.counts[patch]) continue;
    add_patch(s.motion, bank_atoms(fc, patch_kind(block, patch), block.banks[patch]), terms,
              block.counts[patch],
              offset_step(luma ? fc.luma.step : fc.chroma.step, block.step_offset),
              luma && block.large, s.samples.at + patch_offset(patch));
    terms += block.counts[patch];
  }
  store_block(fc, fc.recon, column, row, s.samples);
}
