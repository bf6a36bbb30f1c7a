// Brings a frame and its parameters in, and what the host needs out.
#include "../common/formats.h"
#include "frame.cuh"

// One thread block.
extern "C" __global__ void prepare(DeviceFrame* frame, const DeviceFrame* host) {
  for (u32 i = threadIdx.x; i < sizeof(DeviceFrame) / 4; i += blockDim.x)
    reinterpret_cast<u32*>(frame)[i] = reinterpret_cast<const u32*>(host)[i];
  __syncthreads();
  const FrameContext& fc = frame->fc;
  for (int i = threadIdx.x; i < COUNTERS + fc.rows * tile_count(fc); i += blockDim.x)
    frame->counters[i] = 0;
  if (!threadIdx.x) *frame->totals = SizeEstimate{};
  u32* offsets = reinterpret_cast<u32*>(const_cast<i8*>(fc.step_offsets));
  for (int i = threadIdx.x; fc.has_step_offsets && 4 * i < fc.columns * fc.rows; i += blockDim.x)
    offsets[i] = reinterpret_cast<const u32*>(frame->host_step_offsets)[i];
}

// Copies planes into the source, whose margin repeats their last pixels. A thread to four pixels.
extern "C" __global__ void pad_planes(Frame frame) {
  const FrameContext& fc = frame->fc;
  const Picture& given = frame->picture;
  int blocks = fc.columns * fc.rows;
  int at = 4 * thread_in_grid();
  if (at >= 384 * blocks) return;
  int plane = at < 256 * blocks ? 0 : at / (64 * blocks) - 3;
  int width = plane ? (given.width + 1) / 2 : given.width;
  int height = plane ? (given.height + 1) / 2 : given.height;
  int stride = fc.columns * (plane ? 8 : 16);
  int place = plane ? at % (64 * blocks) : at;
  const u8* line = given.pixels + min(place / stride, height - 1) * width;
  if (plane) line += given.width * given.height + (plane - 1) * width * height;
  u32 pixels = 0;
#pragma unroll
  for (int i = 0; i < 4; i++) pixels |= u32(line[min(place % stride + i, width - 1)]) << 8 * i;
  *reinterpret_cast<u32*>(fc.source.y + at) = pixels;
}

// The same from RGB; the twin of cpu/colour.cpp. A thread to 2x2 pixels.
extern "C" __global__ void to_yuv(Frame frame) {
  const FrameContext& fc = frame->fc;
  const Picture& given = frame->picture;
  int index = thread_in_grid();
  if (index >= 64 * fc.columns * fc.rows) return;
  int left = index % (8 * fc.columns) * 2, top = index / (8 * fc.columns) * 2;
  auto channel = [&](int x, int y, int c) {
    return given.pixels[min(y, given.height - 1) * given.line_stride +
                        min(x, given.width - 1) * given.pixel_stride + c * given.channel_stride];
  };
  int sums[3] = {};
#pragma unroll
  for (int i = 0; i < 4; i++) {
    int x = left + i % 2, y = top + i / 2;
    fc.source.y[y * 16 * fc.columns + x] =
        luma_of(given.weights, channel(x, y, 0), channel(x, y, 1), channel(x, y, 2));
    x = min(left, (given.width - 1) & ~1) + i % 2;
    y = min(top, (given.height - 1) & ~1) + i / 2;
#pragma unroll
    for (int c = 0; c < 3; c++) sums[c] += channel(x, y, c);
  }
  fc.source.u[index] = chroma_of(given.weights, 1, sums[0], sums[1], sums[2]);
  fc.source.v[index] = chroma_of(given.weights, 2, sums[0], sums[1], sums[2]);
}

INLINE void export_details(const DeviceFrame& frame, int index) {
  Block block = frame.fc.blocks[index];
  int count = 0;
#pragma unroll
  for (int patch = 0; patch < PATCHES; patch++) count += block.counts[patch];
  const Term* terms = frame.fc.terms + block.first_term;
  block.first_term = take(frame.counters + EXPORTED_TERMS, count);
  block.cost = index;
  each(count, [&](int i) { frame.host_terms[block.first_term + i] = terms[i]; });
  u32 place = take(frame.counters + DETAILS, 1);
  if (leader()) frame.host_details[place] = block;
}

// Sends the host each block's vector, and the records and terms of the few that have more. The
// base layer's statistics go too. A thread to a block.
extern "C" __global__ void export_symbols(Frame frame) {
  const FrameContext& fc = frame->fc;
  int index = thread_in_grid();
  bool detailed = false;
  if (index < fc.columns * fc.rows) {
    const Block& block = fc.blocks[index];
    detailed = block.intra || block.split || has_terms(block);
    frame->host_vectors[index] = packed(block.vectors[0]);
    if (!fc.layer) frame->host_stats[index] = fc.stats[index];
  }
  for (u32 left = __ballot_sync(ALL_LANES, detailed); left; left &= left - 1)
    export_details(*frame, index - lane() + lowest_bit(left));
}

// One thread.
extern "C" __global__ void report(Frame frame) {
  if (!threadIdx.x) *frame->report = {*frame->totals, *frame->fc.filter, frame->counters[DETAILS]};
}
