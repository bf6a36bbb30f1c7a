// Reconstruction, deblocking and the loop filter. The twin of cpu/decoder.cpp.
#include "loop_filter.cuh"
#include "patch.cuh"
#include "wavefront.cuh"
// The shared block code calls the functions above.
#include "../common/reconstruct.h"
#include "../common/deblock_filter.h"

constexpr int WARPS = 4;  // per thread block; sparsecast_kernels/cuda/modules.py has the same

extern "C" __global__ void reconstruct_inter(Frame frame) {
  __shared__ ReconstructScratch spaces[WARPS];
  const FrameContext& fc = frame->fc;
  int index = warp_in_grid();
  if (index < fc.columns * fc.rows && !fc.blocks[index].intra)
    reconstruct_block(fc, spaces[warp_in_block()], index % fc.columns, index / fc.columns);
}

extern "C" __global__ void reconstruct_intra(Frame frame) {
  __shared__ ReconstructScratch space;
  follow_wavefront(
      *frame, [](const Block& block) { return block.intra != 0; },
      [&](int column, int row) { reconstruct_block(frame->fc, space, column, row); });
}

// A thread to each line across an edge: 32 per block in luma, then 8 in U and 8 in V.
// Neighbouring threads are neighbours in memory.
extern "C" __global__ void deblock(Frame frame, int vertical) {
  const FrameContext& fc = frame->fc;
  int blocks = fc.columns * fc.rows;
  int index = thread_in_grid();
  if (index >= 48 * blocks) return;
  int plane = index < 32 * blocks ? 0 : index / (8 * blocks) - 3, size = plane ? 8 : 16,
      width = fc.columns * size;
  if (plane) index %= 8 * blocks;
  int x = vertical ? index % (width / 8) * 8 : index % width;
  int y = vertical ? index / (width / 8) : index / width * 8;
  int before_x = x - vertical;
  int before_y = y - !vertical;
  if (before_x < 0 || before_y < 0) return;

  const Block& a = fc.blocks[before_y / size * fc.columns + before_x / size];
  const Block& b = fc.blocks[y / size * fc.columns + x / size];
  auto quarter = [](int across, int down) { return down / 8 % 2 * 2 + across / 8 % 2; };
  int strength = plane ? chroma_strength(a, b, 3 + plane)
                       : luma_strength(a, quarter(before_x, before_y), b, quarter(x, y));
  if (!strength) return;

  u8* at = (plane == 0 ? fc.recon.y : plane == 1 ? fc.recon.u : fc.recon.v) + y * width + x;
  int stride = vertical ? 1 : width;
  int step = edge_step(plane ? fc.chroma.step : fc.luma.step, a, b);
  int p[8];
#pragma unroll
  for (int i = 0; i < 8; i++) p[i] = at[(i - 4) * stride];
  filter_edge(p, edge_tc(fc, step, strength), edge_beta(step));
#pragma unroll
  for (int i = 1; i < 7; i++) at[(i - 4) * stride] = u8(clamp(p[i], 0, 255));
}
