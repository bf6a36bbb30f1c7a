// Reconstruction and deblocking. The twin of cpu/decoder.cpp.
#include "patch.cuh"
#include "wavefront.cuh"
// The shared block code calls the functions above.
#include "../common/rebuild.h"
#include "../common/seam.h"

constexpr int LIGHT = 4;

extern "C" __global__ void rebuild_inter(Job argument) {
  __shared__ RebuildSpace spaces[LIGHT];
  const Job& job = shared_job(argument);
  int index = warp_in_grid();
  if (index < job.columns * job.rows && !job.blocks[index].intra)
    rebuild_block(job, spaces[warp_in_block()], index % job.columns, index / job.columns);
}

extern "C" __global__ void rebuild_intra(Job argument, u32* progress) {
  __shared__ RebuildSpace space;
  const Job& job = shared_job(argument);
  follow_wavefront(
      job, progress, [](const Block& block) { return block.intra != 0; },
      [&](int column, int row) { rebuild_block(job, space, column, row); });
}

// A thread to each line across a seam: 32 per block in luma, then 8 in U and 8 in V.
// Neighbouring threads are neighbours in memory.
extern "C" __global__ void deblock(Job job, int upright) {
  int blocks = job.columns * job.rows, index = blockIdx.x * blockDim.x + threadIdx.x;
  if (index >= 48 * blocks) return;
  int plane = index < 32 * blocks ? 0 : index / (8 * blocks) - 3, size = plane ? 8 : 16,
      width = job.columns * size;
  if (plane) index %= 8 * blocks;
  int x = upright ? index % (width / 8) * 8 : index % width;
  int y = upright ? index / (width / 8) : index / width * 8;
  int before_x = x - upright, before_y = y - !upright;
  if (before_x < 0 || before_y < 0) return;

  const Block& a = job.blocks[before_y / size * job.columns + before_x / size];
  const Block& b = job.blocks[y / size * job.columns + x / size];
  auto quarter = [](int across, int down) { return down / 8 % 2 * 2 + across / 8 % 2; };
  int strength = plane ? chroma_strength(a, b, 3 + plane)
                       : luma_strength(a, quarter(before_x, before_y), b, quarter(x, y));
  if (!strength) return;

  u8* at = (plane == 0   ? job.picture.y
            : plane == 1 ? job.picture.u
                         : job.picture.v) +
           y * width + x;
  int stride = upright ? 1 : width, step = plane ? job.chroma.step : job.luma.step, p[8];
#pragma unroll
  for (int i = 0; i < 8; i++) p[i] = at[(i - 4) * stride];
  filter_seam(p, seam_limit(step, strength), seam_roughness(step));
#pragma unroll
  for (int i = 1; i < 7; i++) at[(i - 4) * stride] = u8(clamp(p[i], 0, 255));
}
