// RGB to YUV. The twin of cpu/colour.cpp.
#include "../common/colour.h"

// A thread to each 2x2 pixels of a picture of `columns` by `rows` blocks, whose margin repeats
// the last pixels.
extern "C" __global__ void to_yuv(ToYuv m, const u8* pixels, int channels, int width, int height,
                                  u8* picture, int columns, int rows) {
  int index = blockIdx.x * blockDim.x + threadIdx.x;
  int blocks = columns * rows;
  if (index >= 64 * blocks) return;
  int x = index % (8 * columns) * 2, y = index / (8 * columns) * 2, sums[3] = {};
  auto at = [&](int across, int down) {
    return pixels + (i64(min(down, height - 1)) * width + min(across, width - 1)) * channels;
  };
#pragma unroll
  for (int i = 0; i < 4; i++) {
    const u8* p = at(x + i % 2, y + i / 2);
    picture[(y + i / 2) * 16 * columns + x + i % 2] = luma_of(m, p[0], p[1], p[2]);
    p = at(min(x, (width - 1) & ~1) + i % 2, min(y, (height - 1) & ~1) + i / 2);
    sums[0] += p[0];
    sums[1] += p[1];
    sums[2] += p[2];
  }
  picture[256 * blocks + index] = chroma_of(m, 1, sums[0], sums[1], sums[2]);
  picture[320 * blocks + index] = chroma_of(m, 2, sums[0], sums[1], sums[2]);
}
