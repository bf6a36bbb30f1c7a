// Decodes a frame on any backend. The caller parses the packet, and checks it between the two
// calls.
#include "../common/steps.h"
#include "../cpu/simd.h"
#include "stages.h"

// Sets the `reference` and `recon` slots. `distance` is 0 in a key frame. Returns 0 if the packet
// is out of order.
EXPORT int sc_begin_decoding(Stages* stages, int number, int layer, int distance) {
  stages->recon = stages->reference = stages->references.free_slot(MAX_LAYERS);
  if (!distance) return true;
  const Reference* reference = stages->references.find(number, layer, distance);
  if (reference) stages->reference = reference->slot;
  return reference != nullptr;
}

// `from_scene` needs a picture in SCENE_SLOT. Returns 0 if a stage has failed. The references are
// then as they were.
EXPORT int sc_finish_decoding(Stages* stages, int number, int layer, int step_code,
                              int chroma_offset, int has_step_offsets, int from_scene) {
  if (from_scene) stages->reference = SCENE_SLOT;
  FrameParams& params = stages->params;
  params.key = stages->reference == stages->recon;
  params.layer = layer;
  params.has_step_offsets = has_step_offsets;
  params.luma.step = step_of(step_code);
  params.chroma.step = step_of(step_code + chroma_offset);
  stages->failed = false;
  params.light = {};
  if (!params.key && stages->tools & LIGHT_COMPENSATION) stages->run(READ_LIGHT);
  stages->run(BEGIN);
  if (params.light.is_used) stages->run(COMPENSATE_LIGHT);
  stages->run(READ);
  filter_frame(*stages, false);
  keep_frame(*stages, number, layer);
  return !stages->failed;
}
