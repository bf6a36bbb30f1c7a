// The encoder's stages, a warp to a block or a patch. The twin of cpu/encoder.cpp.
#include "row.cuh"
#include "wavefront.cuh"
// The shared block code calls the functions above.
#include "../common/intra.h"

// Warps per thread block; sparsecast_kernels/cuda/launch.py has the same.
constexpr int LIGHT = 4, HEAVY = 2;

template <class Body>
INLINE void on_checkerboard(const Job& job, int colour, Body body) {
  int pairs = (job.columns + 1) / 2, row = warp_in_grid() / pairs;
  int column = warp_in_grid() % pairs * 2 + ((row + colour) & 1);
  if (row < job.rows && column < job.columns) body(column, row);
}

extern "C" __global__ void search(Job argument, int colour) {
  __shared__ SearchSpace spaces[LIGHT];
  const Job& job = shared_job(argument);
  on_checkerboard(job, colour, [&](int column, int row) {
    search_block(job, spaces[warp_in_block()], column, row);
  });
}

extern "C" __global__ void settle(Job argument, int colour) {
  __shared__ SearchSpace spaces[LIGHT];
  const Job& job = shared_job(argument);
  on_checkerboard(job, colour, [&](int column, int row) {
    settle_block(job, spaces[warp_in_block()], column, row);
  });
}

// Finishes the blocks that need no pursuit, which takes little shared memory, and lists the
// others after their number in `list[0]`.
extern "C" __global__ void screen(Job argument, u32* list) {
  __shared__ SearchSpace spaces[LIGHT];
  const Job& job = shared_job(argument);
  SearchSpace& s = spaces[warp_in_block()];
  int index = warp_in_grid(), column = index % job.columns, row = index / job.columns;
  if (row >= job.rows) return;
  Block block = motion_only(job.blocks[index]);
  load_tile(job, job.source, column, row, s.source);
  predict_block(job, s.motion, block, column, row, s.prediction);
  Errors errors = patch_errors(s.source, s.prediction);
  if (is_loud(job, INTER_LARGE, errors.luma()) ||
      is_loud(job, CHROMA, greater(errors.at[4], errors.at[5]))) {
    if (leader()) list[1 + atomicAdd(list, 1u)] = index;
  } else {
    store_tile(job, job.picture, column, row, s.prediction);
    if (leader()) job.blocks[index] = block;
  }
}

extern "C" __global__ void code_inter(Job argument, const u32* list) {
  __shared__ BlockSpace spaces[HEAVY];
  __shared__ Edge edges[HEAVY];
  const Job& job = shared_job(argument);
  if (u32(warp_in_grid()) >= list[0]) return;
  int index = list[1 + warp_in_grid()];
  code_inter_block(job, spaces[warp_in_block()], edges[warp_in_block()], index % job.columns,
                   index / job.columns);
}

extern "C" __global__ void code_intra(Job argument, u32* progress) {
  __shared__ BlockSpace space;
  __shared__ IntraSpace intra;
  const Job& job = shared_job(argument);
  follow_wavefront(
      job, progress, [&](const Block& block) { return job.key || block.cost; },
      [&](int column, int row) { code_intra_block(job, space, intra, column, row); });
}

extern "C" __global__ void pursue_patches(Job argument, int kind, int count, const i16* spectra,
                                          const u8* modes, u8* banks, i16* levels, i64* costs) {
  __shared__ PursuitSpace spaces[HEAVY];
  __shared__ Spectrum inputs[HEAVY];
  __shared__ Code codes[HEAVY];
  const Job& job = shared_job(argument);
  i64 patch = warp_in_grid();
  if (patch >= count) return;
  Spectrum& spectrum = inputs[warp_in_block()];
  Code& code = codes[warp_in_block()];
  each(ATOMS, [&](int i) { spectrum.at[i] = spectra[patch * ATOMS + i]; });
  Cost cost = pursue(job, spaces[warp_in_block()], spectrum, kind, modes[patch], code);
  each(code.count,
       [&](int t) { levels[patch * ATOMS + code.terms[t].atom] = code.terms[t].level; });
  if (leader()) banks[patch] = u8(code.bank), costs[patch] = cost;
}
