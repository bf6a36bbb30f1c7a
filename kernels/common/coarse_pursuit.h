// Codes one patch of the coarse layer, from the error that all other stages have left.
#pragma once
#include "coarse.h"
#include "residual.h"

// Tuned on the training clips. Chroma's step is the finer to start with.
constexpr int COARSE_CHROMA_OFFSET = 2;
constexpr int COARSE_RATE = 88;       // of a coded patch's flag and step offset
constexpr int MIN_COARSE_GAIN = 100;  // that the DCT must promise, before any bank is tried

// The offset of the block at the patch's centre, or near it.
INLINE int coarse_step_offset(const FrameContext& fc, const CoarsePlace& at) {
  int blocks = at.plane ? CELLS : CELLS / 2;
  int column = min(at.column * blocks + blocks / 2, fc.columns - 1);
  int row = min(at.row * blocks + blocks / 2, fc.rows - 1);
  int offset = step_offset_of(fc, column, row) + (at.plane ? COARSE_CHROMA_OFFSET : 0);
  return min(offset, MAX_STEP_OFFSET);
}

// Leaves the cells' errors in `s`, as a source and a flat prediction.
INLINE void load_cells(const FrameContext& fc, SearchScratch& s, const CoarsePlace& at) {
  fill_samples<CELLS * 16>(s.prediction.at, FLAT);
  fill_samples<CELLS * 16>(s.source.at, FLAT);
  each(ATOMS / CELLS_AT_ONCE, [&](int group) {
    int i = group * CELLS_AT_ONCE;
    int x = at.column * CELLS + i % CELLS, y = at.row * CELLS + i / CELLS;
    if (x >= at.width || y >= at.height) return;
    const FrameBuffer& source = source_of(fc, at.plane ? y : y / 2);
    cell_errors(at.cell_in(source, x, y), at.cell_in(fc.recon, x, y), at.stride(), at.width - x,
                s.source.at + i / CELLS * 16 + i % CELLS);
  });
}

INLINE void code_coarse_patch(const FrameContext& fc, BlockScratch& s, int index) {
  CoarsePatch& patch = fc.coarse[index];
  CoarsePlace at(fc, index);
  if (at.plane >= fc.speed.coarse_planes) return clear_code(patch.code);
  int offset = coarse_step_offset(fc, at);
  sync();
  if (leader()) {
    s.luma = offset_quantiser(at.plane ? fc.chroma : fc.luma, offset);
    patch.step_offset = offset;
  }
  sync();
  load_cells(fc, s, at);
  forward_dct<CELLS>(s.motion, s.source.at, s.prediction.at, s.spectra[0]);
  Cost skip_cost = energy_of(s.luma, s.spectra[0]);
  int estimate = estimate_cost(fc, s.luma, COARSE, 0, s.spectra[0]);
  Cost cost = skip_cost;
  if (skip_cost - estimate >= MIN_COARSE_GAIN)
    cost =
        COARSE_RATE + pursue(fc, s.luma, s.pursuit, s.spectra[0], estimate, COARSE, 0, patch.code);
  if (cost >= skip_cost) clear_code(patch.code);
  reconstruct_cells(fc, s.motion, s.prediction, index);
}
