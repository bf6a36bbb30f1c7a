// The encoder's stages, a warp to a block or a patch. The twin of cpu/encoder.cpp.
#include "row.cuh"
#include "wavefront.cuh"
// The shared block code calls the functions above.
#include "../common/intra.h"
#include "../common/superblock.h"

// Warps per thread block; sparsecast_kernels/cuda/launch.py has the same.
constexpr int LIGHT = 4, HEAVY = 2;

// Calls `body` with the first column and row of each square of `size` blocks of one parity.
template <class Body>
INLINE void on_checkerboard(const FrameContext& fc, int size, int parity, Body body) {
  int pairs = (fc.columns + 2 * size - 1) / (2 * size);
  int y = warp_in_grid() / pairs;
  int x = warp_in_grid() % pairs * 2 + ((y + parity) & 1);
  if (y * size < fc.rows && x * size < fc.columns) body(x * size, y * size);
}

extern "C" __global__ void search(FrameContext argument, int parity) {
  __shared__ SearchScratch spaces[LIGHT];
  const FrameContext& fc = shared_context(argument);
  on_checkerboard(fc, 1, parity, [&](int column, int row) {
    search_block(fc, spaces[warp_in_block()], column, row, parity);
  });
}

extern "C" __global__ void refine_merge(FrameContext argument, int parity) {
  __shared__ SearchScratch spaces[LIGHT];
  const FrameContext& fc = shared_context(argument);
  on_checkerboard(fc, 1, parity, [&](int column, int row) {
    refine_merge_block(fc, spaces[warp_in_block()], column, row);
  });
}

extern "C" __global__ void merge_superblocks(FrameContext argument, int size, int parity) {
  __shared__ SuperblockScratch spaces[LIGHT];
  const FrameContext& fc = shared_context(argument);
  on_checkerboard(fc, size, parity, [&](int column, int row) {
    merge_superblock(fc, spaces[warp_in_block()], column, row, size);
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
  load_steps(fc, s, column, row);
  load_block(fc, fc.source, column, row, s.source);
  predict_block(fc, s.motion, block, column, row, s.prediction);
  PatchErrors errors = patch_errors(s.source, s.prediction);
  if (is_significant(fc, s, INTER_LARGE, errors.luma()) ||
      is_significant(fc, s, CHROMA, max(errors.at[4], errors.at[5]))) {
    if (leader()) list[1 + atomicAdd(list, 1u)] = index;
  } else {
    store_block(fc, fc.recon, column, row, s.prediction);
    store_stats(fc, s, column, row, errors.luma(), errors.luma());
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
  const Quantiser& quantiser = kind == CHROMA ? fc.chroma : fc.luma;
  Cost cost =
      pursue(fc, quantiser, spaces[warp_in_block()], coefficients, kind, modes[patch], code);
  each(code.count,
       [&](int t) { levels[patch * ATOMS + code.terms[t].atom] = code.terms[t].level; });
  if (leader()) {
    banks[patch] = u8(code.bank);
    costs[patch] = cost;
  }
}
