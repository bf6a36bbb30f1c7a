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

// Returns 0 if a stage has failed. The references are then as they were.
EXPORT int sc_finish_decoding(Stages* stages, int number, int layer, int step_code,
                              int chroma_offset, int has_step_offsets) {
  FrameParams& params = stages->params;
  params.key = stages->reference == stages->recon;
  params.layer = layer;
  params.has_step_offsets = has_step_offsets;
  params.luma.step = step_of(step_code);
  params.chroma.step = step_of(step_code + chroma_offset);
  stages->failed = false;
  stages->run(BEGIN);
  stages->run(READ);
  filter_frame(*stages, false);
  if (!stages->failed) stages->references.keep({number, layer, stages->recon});
  return !stages->failed;
}
