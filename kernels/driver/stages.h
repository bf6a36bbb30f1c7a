// A backend, as the frame driver sees it. The driver says which stage runs when, and the backend
// runs it over the whole frame. sparsecast_kernels/records.py mirrors the records.
#pragma once
#include "../common/formats.h"
#include "references.h"

enum Stage {
  BEGIN,              // takes `params`, `reference` and `recon` for the stages that follow
  CLEAR_MOTION,       // sets every vector to zero
  FETCH_LUMA,         // sets `source_luma` and `reference_luma`
  SAMPLE_LIGHT,       // (count) sets so many `light_samples`, in any format
  COMPENSATE_LIGHT,   // makes the picture to predict from, by the parameters' `light`
  SEARCH,             // finds each block's motion, from the vectors that it holds
  REFINE_MERGE,       // (parity) gives half of the blocks a neighbour's vector, where that pays
  MERGE_SUPERBLOCKS,  // (size) gives squares of so many blocks one vector, where that pays
  ESTIMATE_SIZE,      // (spacing) sets `estimate` from one block in so many, and changes nothing
  CODE_INTER,         // predicts, pursues, decides and reconstructs each block from the reference
  CODE_INTRA,         // the same from decoded neighbours: all of a key frame, or where it may pay
  WRITE,              // sets `stats` and `vectors`, and entropy-codes the slices now or later
  MEASURE_SLICES,     // sets `slice_sizes`
  READ_LIGHT,         // sets the parameters' `light` from the first slice, or fails
  READ,               // reads the slices and reconstructs the frame; fails if one is malformed
  DEBLOCK,            // (is_encoding)
  APPLY_LOOP_FILTER,  // (is_encoding) an encoder first chooses the gains
  CODE_COARSE,        // pursues the coarse layer's patches, and reconstructs their cells
  ADD_COARSE,         // (is_encoding) adds them to the picture; a decoder first reconstructs them
  UPDATE_BACKGROUND,  // copies the blocks that stand still into the long-term reference
  MARK,               // (span) charges the time since the last mark to a span
};

// What the stages' time is reported under. Merge refinement is SETTLE in users' metrics.
enum Span {
  LOAD_SPAN,
  SEARCH_SPAN,
  SETTLE_SPAN,
  ESTIMATE_SPAN,
  INTER_SPAN,
  INTRA_SPAN,
  DEBLOCK_SPAN,
  FILTER_SPAN,
  ENTROPY_SPAN,
  SPANS
};

constexpr int NO_ARGUMENT = -1;

struct Stages {
  // Each clears `failed` once it has succeeded.
  void (*runner)(Stages*);  // runs `stage`, with `argument`
  void (*probe)(Stages*);   // is told that the span in `argument` has ended, unless it is null

  // What stages leave for the driver, in the host's memory.
  const u8 *source_luma, *reference_luma;
  const BlockStats* stats;      // of a frame in the base layer
  const MotionVector* vectors;  // each block's first, `vector_stride` apart
  const LightSample* light_samples;
  int* slice_sizes;
  SizeEstimate estimate;

  // What the driver leaves for stages.
  i8* step_offsets;
  FrameParams params;
  int stage, argument;
  int reference, recon;  // slots; those of a key frame without a scene are the same

  int columns, rows, slice_rows, tools;
  int vector_stride;
  int has_scene;  // whether SCENE_SLOT holds a picture
  int is_timed;
  int failed;  // then no stage runs until the caller has cleared it
  References references;

  int blocks() const { return columns * rows; }
  int slices() const { return (rows + slice_rows - 1) / slice_rows; }
  bool starts_gop() const { return params.key || reference == SCENE_SLOT; }
  // A key frame depends on no earlier one, so its scene stands in for the long-term reference.
  int background_slot() const { return reference == SCENE_SLOT ? SCENE_SLOT : BACKGROUND_SLOT; }

  void call(void (*backend)(Stages*), int value) {
    if (failed) return;
    failed = true;
    argument = value;
    backend(this);
  }

  void run(Stage next, int value = NO_ARGUMENT) {
    stage = next;
    call(runner, value);
  }

  void end(Span span) {
    if (probe) call(probe, span);
    if (is_timed) run(MARK, span);
  }
};

// Makes the frame a reference.
inline void keep_frame(Stages& stages, int number, int layer) {
  if (!layer && stages.tools & LONG_TERM_REFERENCE) stages.run(UPDATE_BACKGROUND);
  if (!stages.failed) stages.references.keep({number, layer, stages.recon});
}

// The in-loop filters, in their order.
inline void filter_frame(Stages& stages, bool is_encoding) {
  stages.run(DEBLOCK, is_encoding);
  stages.end(DEBLOCK_SPAN);
  if (!(stages.tools & LOOP_FILTER)) return;
  stages.run(APPLY_LOOP_FILTER, is_encoding);
  if (stages.tools & COARSE_LAYER) {
    if (is_encoding) stages.run(CODE_COARSE);
    stages.run(ADD_COARSE, is_encoding);
  }
  stages.end(FILTER_SPAN);
}
