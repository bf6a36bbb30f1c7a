// What a stream's kernels take. It lies in device memory, so that a graph of launches can be
// replayed for any frame. sparsecast_kernels/cuda/records.py mirrors it.
#pragma once
#include "../common/colour.h"
#include "warp.cuh"

// Pixels as they were given: three planes end to end, or three channels at these strides.
struct Picture {
  const u8* pixels;
  i64 line_stride, pixel_stride, channel_stride;
  int width, height;
  ToYuv weights;
};

// What the host reads after a wait.
struct Report {
  SizeEstimate totals;
  FilterState filter;
  i64 details;
};

// `prepare` clears these before each run of kernels. The wavefront's progress follows them.
enum Counter { LISTED, TAKEN, DETAILS, EXPORTED_TERMS, ROWS_TAKEN, COUNTERS };

struct DeviceFrame {
  FrameContext fc;
  Picture picture;
  u32* counters;
  u32* list;  // of the blocks that need a pursuit
  SizeEstimate* totals;
  float* far_directions;  // [warp][MAX_ATOMS][atom]

  // These are in pinned host memory, which kernels reach directly.
  const i8* host_step_offsets;
  Report* report;
  u32* host_vectors;
  Block* host_details;  // the blocks that are more than a vector, with their index as `cost`
  Term* host_terms;
  BlockStats* host_stats;
  CoarsePatch* host_coarse;
};

using Frame = const DeviceFrame* __restrict__;
