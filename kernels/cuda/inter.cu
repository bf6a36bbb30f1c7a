// The inter stage, the size estimate and pursuit alone, a warp to a block or a patch. The twin of
// cpu/encoder.cpp's.
#include "frame.cuh"
#include "row.cuh"
// The shared block code calls the functions above.
#include "../common/size_estimate.h"

// Warps per thread block; sparsecast_kernels/cuda/modules.py has the same. Two thread blocks of
// code_inter fill the shared memory and the registers of an sm_86 multiprocessor.
constexpr int WARPS = 4, PURSUING_WARPS = 8;

// A warp to each place of the lattice, some of which lie beyond the picture.
extern "C" __global__ void estimate_size(Frame frame, int spacing) {
  __shared__ SearchScratch spaces[WARPS];
  __shared__ IntraEdge edges[WARPS];
  const FrameContext& fc = frame->fc;
  int across = (fc.columns + spacing - 1) / spacing;
  int row = warp_in_grid() / across;
  int column = first_sampled(row, spacing) + warp_in_grid() % across * spacing;
  if (row >= fc.rows || column >= fc.columns) return;
  SizeEstimate own{};
  estimate_block(fc, spaces[warp_in_block()], edges[warp_in_block()], column, row, own);
  SizeEstimate& totals = *frame->totals;
  add_to(totals.blocks, own.blocks);
  add_to(totals.residual_rate, own.residual_rate);
  add_to(totals.motion_rate, own.motion_rate);
  add_to(totals.inter_error, own.inter_error);
  add_to(totals.variance, own.variance);
}

// Finishes the blocks that need no transform, which takes little shared memory, and lists the rest.
extern "C" __global__ void early_skip(Frame frame) {
  __shared__ SearchScratch spaces[WARPS];
  const FrameContext& fc = frame->fc;
  SearchScratch& s = spaces[warp_in_block()];
  int index = warp_in_grid();
  int column = index % fc.columns;
  int row = index / fc.columns;
  if (!thread_in_grid()) *fc.cursors = 0;
  if (row >= fc.rows) return;
  if (fc.blocks[index].still) {
    load_block(fc, fc.reference, column, row, s.prediction);
    return store_block(fc, fc.recon, column, row, s.prediction);
  }
  PatchErrors errors;
  if (!predict_inter(fc, s, motion_only(fc.blocks[index]), column, row, errors))
    skip_block(fc, s, column, row, errors);
  else if (leader())
    frame->list[atomicAdd(frame->counters + LISTED, 1u)] = index;
}

// Were it inlined, what the compiler hoists out of the kernel's loop would spill on sm_120.
ROUTINE void code_listed_block(const FrameContext& fc, InterScratch& s, int index) {
  code_inter_block(fc, s, index % fc.columns, index / fc.columns);
}

// The warps take listed blocks until none is left, so a slow block holds up no others.
extern "C" __global__ void __launch_bounds__(PURSUING_WARPS* WARP, 2) code_inter(Frame frame) {
  __shared__ InterScratch spaces[PURSUING_WARPS];
  const FrameContext& fc = frame->fc;
  InterScratch& s = spaces[warp_in_block()];
  if (leader())
    s.pursuit.directions = {reinterpret_cast<float*>(s.motion.words),
                            frame->far_directions + warp_in_grid() * MAX_ATOMS * ATOMS};
  for (u32 next; (next = take(frame->counters + TAKEN, 1)) < frame->counters[LISTED];)
    code_listed_block(fc, s, frame->list[next]);
}

extern "C" __global__ void pursue_patches(const FrameContext* __restrict__ context, int kind,
                                          int count, const i16* spectra, const u8* modes, u8* banks,
                                          i16* levels, i64* costs) {
  struct Scratch {
    PursuitScratch pursuit;
    Coefficients coefficients;
    SparseCode code;
    float directions[MAX_ATOMS * ATOMS];
  };
  __shared__ Scratch spaces[WARPS];
  const FrameContext& fc = *context;
  Scratch& s = spaces[warp_in_block()];
  i64 patch = warp_in_grid();
  if (patch >= count) return;
  if (leader()) s.pursuit.directions = {s.directions, s.directions};
  each(ATOMS, [&](int i) {
    s.coefficients.at[i] = spectra[patch * ATOMS + i];
    levels[patch * ATOMS + i] = 0;
  });
  const Quantiser& q = kind == CHROMA ? fc.chroma : fc.luma;
  int estimate = estimate_cost(fc, q, kind, 0, s.coefficients);
  Cost cost = pursue(fc, q, s.pursuit, s.coefficients, estimate, kind, modes[patch], s.code);
  each(s.code.count,
       [&](int t) { levels[patch * ATOMS + s.code.terms[t].atom] = s.code.terms[t].level; });
  if (leader()) {
    banks[patch] = u8(s.code.bank);
    costs[patch] = cost;
  }
}
