// The pictures that a frame is predicted from: light compensation, and the long-term reference.
#include "frame.cuh"
#include "motion.cuh"
// The shared code calls the functions above.
#include "../common/light.h"
#include "../common/light_samples.h"

constexpr int WARPS = 4;  // per thread block; sparsecast_kernels/cuda/modules.py has the same

// A warp to a sample, which it writes to the host's memory.
extern "C" __global__ void sample_light(Frame frame, int count) {
  __shared__ LightScratch spaces[WARPS];
  if (warp_in_grid() < count)
    sample_block(frame->fc, spaces[warp_in_block()], warp_in_grid(), count);
}

// A thread to 2x2 pixels.
extern "C" __global__ void compensate_light(Frame frame) {
  const FrameContext& fc = frame->fc;
  const FrameBuffer &from = fc.stored_reference, &to = fc.reference;
  int index = thread_in_grid();
  int width = 8 * fc.columns;
  if (index >= 8 * width * fc.rows) return;
  int first = index / width * 4 * width + index % width * 2;
#pragma unroll
  for (int i = 0; i < 4; i++) {
    int at = first + i / 2 * 2 * width + i % 2;
    to.y[at] = u8(clamp(compensated_luma(fc.light, from.y[at]), 0, 255));
  }
  int luma = from.y[first];
  to.u[index] = u8(clamp(compensated_chroma(fc.light.chroma[0], int(from.u[index]), luma), 0, 255));
  to.v[index] = u8(clamp(compensated_chroma(fc.light.chroma[1], int(from.v[index]), luma), 0, 255));
}

// A warp to a block. It is given its pictures, since it may run with the next frame's parameters.
extern "C" __global__ void update_background(Frame frame, u8* recon, u8* background, int whole) {
  const FrameContext& fc = frame->fc;
  int blocks = fc.columns * fc.rows;
  int index = warp_in_grid();
  if (index >= blocks || !(whole || is_background(fc.blocks[index]))) return;
  auto at = [&](u8* picture, int i) {
    return place(fc, planes_of(picture, blocks), index % fc.columns, index / fc.columns, i);
  };
  each(96, [&](int i) { word(at(background, i)) = word(at(recon, i)); });
}
