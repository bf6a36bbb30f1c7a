// The decoder's view of one block: its prediction plus D·Γ of each patch.
#pragma once
#include "edge.h"
#include "predict.h"

struct RebuildSpace {
  Tile tile;
  MotionSpace motion;
  Edge outer, inner;
};

INLINE void rebuild_block(const Job& job, RebuildSpace& s, int column, int row) {
  const Block& block = job.blocks[row * job.columns + column];
  if (block.intra) {
    load_edge<16>(job, job.picture.y, column, row, s.outer);
    if (!block.split) predict_intra<16>(s.outer, block.modes[0], s.tile.at);
    for (int patch = 4; patch < PATCHES; patch++) {
      load_edge<8>(job, patch == 4 ? job.picture.u : job.picture.v, column, row, s.inner);
      predict_intra<8>(s.inner, block.chroma_mode, s.tile.at + corner(patch));
    }
  } else {
    predict_block(job, s.motion, block, column, row, s.tile);
  }
  const Term* terms = job.terms + block.first_term;
  for (int patch = 0; patch < PATCHES; patch++) {
    bool luma = patch < 4;
    if (block.intra && block.split && luma) {
      quarter_edge(s.outer, s.tile, patch, s.inner);
      predict_intra<8>(s.inner, block.modes[patch], s.tile.at + corner(patch));
    }
    if (!block.counts[patch]) continue;
    add_patch(s.motion, bank_atoms(job, patch_kind(block, patch), block.banks[patch]), terms,
              block.counts[patch], luma ? job.luma.step : job.chroma.step, luma && block.large,
              s.tile.at + corner(patch));
    terms += block.counts[patch];
  }
  store_tile(job, job.picture, column, row, s.tile);
}
