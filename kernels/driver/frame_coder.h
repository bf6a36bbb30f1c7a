// Codes one frame at given parameters: the order of the encoder's stages.
#pragma once
#include "../cpu/simd.h"
#include "light_fit.h"
#include "scene_change.h"
#include "stages.h"

class FrameCoder {
  static constexpr int MIN_SAMPLED_BLOCKS = 100;  // fewer give sizes that are over a tenth off
  static constexpr int MAX_SPACING = 16;          // a wider one misses a line of text

  Stages* stages;
  LightFit light_fit;
  int number, layer;
  int searched_distance;
  bool has_begun;  // whether the backend has this frame's slots

 public:
  int distance;   // frames back to the reference; 0 in a key frame
  int step_code;  // these two are of the last coding
  bool has_step_offsets;
  int searched_step;  // luma's, at the last search
  SampleMatch match;  // of the last `compensate_light`

  void start(Stages* backend) {
    stages = backend;
    searched_distance = 1;
  }

  // `frame_number` counts from the key frame. Nothing is predicted from the top layer, so its slot
  // serves again.
  void begin(int frame_number, int frame_layer, bool from_scene = false) {
    number = frame_number;
    layer = frame_layer;
    has_begun = false;
    distance = 0;
    stages->recon = stages->reference = stages->references.free_slot(MAX_LAYERS - 1);
    if (from_scene) stages->reference = SCENE_SLOT;
    if (!number) return;
    const Reference& reference = stages->references.latest_below(layer);
    stages->reference = reference.slot;
    distance = number - reference.number;
  }

  // A GPU has to wait for its queued stages before it takes other parameters.
  void use(const FrameParams& params) {
    auto words = [](const FrameParams& record) { return reinterpret_cast<const u32*>(&record); };
    bool is_same = has_begun;
    for (unsigned i = 0; i < sizeof params / 4; i++)
      is_same &= words(params)[i] == words(stages->params)[i];
    if (is_same) return;
    has_begun = true;
    stages->params = params;
    stages->run(BEGIN);
  }

  // Returns what turns the last search's vectors into the next one's first guesses.
  float motion_scale() const { return float(distance) / searched_distance; }

  // Returns the frame's light, and has the backend make the reference in that light.
  Light compensate_light(FrameParams params) {
    int count = min(stages->blocks(), params.speed.light_samples);
    use(params);
    stages->run(SAMPLE_LIGHT, count);
    if (stages->failed) return {};
    if (stages->tools & LIGHT_COMPENSATION)
      params.light = light_fit.fit(stages->light_samples, count, stages->blocks(), params);
    match = match_of(stages->light_samples, count, params.light);
    if (params.light.is_used) {
      use(params);
      stages->run(COMPENSATE_LIGHT);
    }
    return params.light;
  }

  void search(const FrameParams& params) {
    use(params);
    stages->run(SEARCH);
    searched_step = params.luma.step;
    searched_distance = max(distance, 1);
    stages->end(SEARCH_SPAN);
    for (int pass = 0; pass < params.speed.merge_passes; pass++)
      stages->run(REFINE_MERGE, pass % 2);
    for (int size = 2; size <= params.speed.superblocks; size *= 2)
      if (params.speed.superblocks & size) stages->run(MERGE_SUPERBLOCKS, size);
    stages->end(SETTLE_SPAN);
  }

  SizeEstimate estimate_size(const FrameParams& params) {
    int spacing = 1;
    while (spacing < MAX_SPACING && stages->blocks() >= 2 * spacing * MIN_SAMPLED_BLOCKS)
      spacing *= 2;
    use(params);
    stages->run(ESTIMATE_SIZE, spacing);
    stages->end(ESTIMATE_SPAN);
    return stages->estimate;
  }

  // Uses the last search's vectors. It may be repeated with other parameters.
  void code(const FrameParams& params) {
    use(params);
    if (!params.key) {
      stages->run(CODE_INTER);
      stages->end(INTER_SPAN);
    }
    stages->run(CODE_INTRA);
    stages->end(INTRA_SPAN);
    filter_frame(*stages, true);
    stages->run(WRITE);
    stages->end(ENTROPY_SPAN);
    step_code = stages->params.step_code;
    has_step_offsets = stages->params.has_step_offsets;
  }

  // Returns the bytes of the slices, with the varint that gives the size of each but the last.
  int slice_bytes() {
    stages->run(MEASURE_SLICES);
    int bytes = 0;
    for (int slice = 0; slice < stages->slices(); slice++) {
      int size = stages->slice_sizes[slice];
      bytes += size;
      if (slice + 1 < stages->slices()) bytes += (bit_length(size | 1) + 6) / 7;
    }
    return bytes;
  }

  void keep() { keep_frame(*stages, number, layer); }
};
