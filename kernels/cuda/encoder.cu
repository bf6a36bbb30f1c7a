// The encoder's stages, a warp to a block or a patch. The twin of cpu/encoder.cpp.
#include "row.cuh"
#include "wavefront.cuh"
// The shared block code calls the functions above.
#include "../common/intra.h"

// Warps per thread block; sparsecast_kernels/cuda/launch.py has the same.
constexpr int LIGHT = 4, HEAVY = 2;

template <class Body>
INLINE void on_checkerboard(const FrameContext& fc, int parity, Body body) {
  int pairs = (fc.columns + 1) / 2;
  int row = warp_in_grid() / pairs;
  int column = warp_in_grid() % pairs * 2 + ((row + parity) & 1);
  if (row < fc.rows && column < fc.columns) body(column, row);
}

extern "C" __global__ void search(FrameContext argument, int parity) {
  __shared__ SearchScratch spaces[LIGHT];
  const FrameContext& fc = shared_context(argument);
  on_checkerboard(fc, parity, [&](int column, int row) {
    search_block(fc, spaces[warp_in_block()], column, row);
  });
}

extern "C" __global__ void refine_merge(FrameContext argument, int parity) {
  __shared__ SearchScratch spaces[LIGHT];
  const FrameContext& fc = shared_context(argument);
  on_checkerboard(fc, parity, [&](int column, int row) {
    refine_merge_block(fc, spaces[warp_in_block()], column, row);
  });
}

// Finishes the blocks that need no pursuit, which takes little shared memory, and lists the
// others after their number in `list[0]`.
extern "C" __global__ void early_skip(FrameContext argument, u32* list) {
  __shared__ SearchScratch spaces[LIGHT];
  const FrameContext& fc = shared_context(argument);
  SearchScratch& s = spaces[warp_in_block()];
  int index = warp_in_grid();
  int column = index % fc.columns;
  int row = index / fc.columns;
  if (row >= fc.rows) return;
  Block block = motion_only(fc.blocks[index]);
  load_block(fc, fc.source, column, row, s.source);
  predict_block(fc, s.motion, block, column, row, s.prediction);
  PatchErrors errors = patch_errors(s.source, s.prediction);
  if (is_significant(fc, INTER_LARGE, errors.luma()) ||
      is_significant(fc, CHROMA, max(errors.at[4], errors.at[5]))) {
    if (leader()) list[1 + atomicAdd(list, 1u)] = index;
  } else {
    store_block(fc, fc.recon, column, row, s.prediction);
    if (leader()) fc.blocks[index] = block;
  }
}

extern "C" __global__ void code_inter(FrameContext argument, const u32* list) {
  __shared__ BlockScratch spaces[HEAVY];
  __shared__ IntraEdge edges[HEAVY];
  const FrameContext& fc = shared_context(argument);
  if (u32(warp_in_grid()) >= list[0]) return;
  int index = list[1 + warp_in_grid()];
  code_inter_block(fc, spaces[warp_in_block()], edges[warp_in_block()], index % fc.columns,
                   index / fc.columns);
}

extern "C" __global__ void code_intra(FrameContext argument, u32* progress) {
  __shared__ BlockScratch space;
  __shared__ IntraScratch intra;
  const FrameContext& fc = shared_context(argument);
  follow_wavefront(
      fc, progress, [&](const Block& block) { return fc.key || block.cost; },
      [&](int column, int row) { code_intra_block(fc, space, intra, column, row); });
}

extern "C" __global__ void pursue_patches(FrameContext argument, int kind, int count,
                                          const i16* spectra, const u8* modes, u8* banks,
                                          i16* levels, i64* costs) {
  __shared__ PursuitScratch spaces[HEAVY];
  __shared__ Coefficients inputs[HEAVY];
  __shared__ SparseCode codes[HEAVY];
  const FrameContext& fc = shared_context(argument);
  i64 patch = warp_in_grid();
  if (patch >= count) return;
  Coefficients& coefficients = inputs[warp_in_block()];
  SparseCode& code = codes[warp_in_block()];
  each(ATOMS, [&](int i) { coefficients.at[i] = spectra[patch * ATOMS + i]; });
  Cost cost = pursue(fc, spaces[warp_in_block()], coefficients, kind, modes[patch], code);
  each(code.count,
       [&](int t) { levels[patch * ATOMS + code.terms[t].atom] = code.terms[t].level; });
  if (leader()) {
    banks[patch] = u8(code.bank);
    costs[patch] = cost;
  }
}
