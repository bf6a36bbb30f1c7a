// Encodes a frame on any backend, in two calls. Between them the caller's rate control may give a
// changed picture another budget. The caller then packs the slices.
#include "adaptive_quant.h"
#include "scene_change.h"
#include "scroll.h"
#include "size_control.h"

// What the caller learns of the frame. The first six are known once it has begun.
struct FrameResult {
  int distance;
  int is_changed;    // then the frame has moved to the base layer, and starts a cycle of tiers
  int is_cut;        // it has little in common with its reference
  int is_new_scene;  // and that came suddenly; `size` is then the prediction at the budget's qp
  int reference, recon;
  int step_code, has_step_offsets;
  double qp, size;
};

struct Encoder {
  // An upper tier's frame is seldom this much larger than the last, unless it has changed.
  static constexpr double SAFE_GROWTH = 3;
  // All that follows a cut or a scroll is predicted from this one frame.
  static constexpr double CHANGE_QP_OFFSET = -2;
  // Of an intra frame's estimate. A frame that the scene does not help can come near it by chance.
  static constexpr double MAX_SCENE_SHARE = 0.85;

  FrameResult result;
  Stages* stages;
  FrameCoder coder;
  SizeControl control;
  SizeModel size_models[2];  // by whether the frame is a key frame
  ChangeDetector changes;
  AdaptiveQuantiser quantiser;
  ScrollSearch scroll;
  double last_sizes[TOP_TIER + 1];
  int number, phase, layer, tier;

  void lay_out(Arena& arena, int columns, int rows) {
    quantiser.start(arena, columns, rows);
    scroll.start(arena, 16 * max(columns, rows));
  }

  // Settles all that does not depend on the qp, and searches the frame's motion.
  void search(const Preset& preset, const u8* focus, double qp, bool from_scene = false) {
    bool changed = result.is_changed;
    coder.begin(number, layer, from_scene);
    FrameParams frame = {.key = !number, .layer = layer, .tier = tier};
    if (stages->tools & STEP_OFFSETS)
      frame.has_step_offsets =
          quantiser.set_step_offsets(frame, changed, focus, stages->step_offsets);
    if (changed || from_scene) find_shifts(frame.shifts);
    stages->end(LOAD_SPAN);
    double offset = quantiser.frame_offset(frame, phase) + (changed ? CHANGE_QP_OFFSET : 0);
    if (from_scene) frame.key = false;
    Preset effort = changed || from_scene ? for_new_picture(preset) : preset;
    control.begin(coder, size_models[frame.key], effort, frame, qp, offset);
  }

  // Predicts a key frame from the dictionary's picture, unless the camera sees something else.
  void try_scene(const Preset& preset, const u8* focus, double qp) {
    double intra_size = control.size_at(qp);
    search(preset, focus, qp, true);
    if (control.size_at(qp) > MAX_SCENE_SHARE * intra_size) search(preset, focus, qp);
  }

  void find_shifts(MotionVector* shifts) {
    stages->run(FETCH_LUMA);
    if (stages->failed) return;
    int width = 16 * stages->columns, height = 16 * stages->rows;
    scroll.find(stages->source_luma, stages->reference_luma, width, height, shifts);
  }

  // The upper tiers' frames are small and alike, so most of them need no estimate.
  bool is_size_in_doubt(const FrameBudget& budget) const {
    return budget.is_limited() && (!tier || SAFE_GROWTH * last_sizes[tier] > budget.target);
  }

  bool has_changed() {
    if (!number || (layer && !(stages->tools & ANY_DISTANCE))) return false;
    stages->run(SUM_INTER_ERROR);
    return changes.has_changed(stages->inter_error, coder.distance);
  }

  void begin(const Preset& preset, const u8* focus, const FrameBudget& budget) {
    result = {};
    search(preset, focus, budget.qp);
    if (!number && stages->has_scene) try_scene(preset, focus, budget.qp);
    if (is_size_in_doubt(budget)) control.fit(budget.target, budget.min_qp);
    if (budget.floor) control.fill(budget.floor);
    control.code_inter();
    if (!has_changed()) return;
    result.is_changed = true;
    phase = layer = tier = 0;
    search(preset, focus, budget.qp);
    SizeEstimate estimate = control.estimate(budget.qp);
    result.is_cut = changes.is_cut(estimate);
    bool is_relit = stages->params.light.is_used;
    result.is_new_scene = result.is_cut && changes.is_sudden(estimate, coder.distance, is_relit);
    result.size = control.size_at(budget.qp);
  }

  void finish(const FrameBudget& budget, int header_bytes, double max_size) {
    if (result.is_changed) {
      if (budget.is_limited()) control.fit(budget.target, budget.min_qp);
      control.code_inter();
    }
    control.finish(budget, header_bytes);
    result.qp = control.qp;
    result.size = control.size;
    if (budget.is_limited()) {
      if (result.size > max_size) {
        coder.begin(number, layer);
        code_unmoved(empty_frame_params(!number, layer));
        result.size = header_bytes + coder.slice_bytes();
      }
      last_sizes[tier] = result.size;
    }
    if (!layer) {
      changes.update(stages->stats, coder.distance);
      quantiser.update(*stages, phase, coder.distance, result.is_cut);
    }
    coder.keep();
  }

  void code_unmoved(const FrameParams& params) {
    stages->run(CLEAR_MOTION);
    coder.code_inter(params);
    coder.finish();
  }

  void report() {
    result.distance = coder.distance;
    result.reference = stages->reference;
    result.recon = stages->recon;
    result.step_code = coder.step_code;
    result.has_step_offsets = coder.has_step_offsets;
  }
};

// Returns the bytes that sc_start_encoder needs.
EXPORT int sc_encoder_size(int columns, int rows) {
  Arena arena{sizeof(Encoder)};
  Encoder{}.lay_out(arena, columns, rows);
  return int(arena.end);
}

// `encoder` is zeros that start on a cache line. Its first member is the FrameResult.
EXPORT void sc_start_encoder(Encoder* encoder, Stages* stages) {
  Arena arena{reinterpret_cast<u64>(encoder + 1)};
  encoder->lay_out(arena, stages->columns, stages->rows);
  encoder->stages = stages;
  encoder->coder.start(stages);
  encoder->changes.start(stages->blocks());
  encoder->quantiser.start_scene();
  for (int key = 0; key < 2; key++) encoder->size_models[key].start(stages->blocks(), key);
  for (double& size : encoder->last_sizes) size = UNLIMITED;
}

// `number` counts from the key frame, and `phase` from where the cycle of tiers last started.
// `focus` marks blocks, or is null. The last five are a FrameBudget.
EXPORT void sc_begin_encoding(Encoder* encoder, const Preset* preset, int solver, const u8* focus,
                              int number, int phase, int layer, int tier, double qp, double target,
                              double cap, double min_qp, double floor) {
  encoder->number = number;
  encoder->phase = phase;
  encoder->layer = layer;
  encoder->tier = tier;
  Preset effort = *preset;
  effort.speed.solver = solver;
  encoder->begin(effort, focus, {qp, target, cap, min_qp, floor});
  encoder->report();
}

// `header_bytes` is all of the packet but its slices and their sizes. A frame that no qp holds to
// `max_size` is left empty.
EXPORT void sc_finish_encoding(Encoder* encoder, int header_bytes, double max_size, double qp,
                               double target, double cap, double min_qp, double floor) {
  encoder->finish({qp, target, cap, min_qp, floor}, header_bytes, max_size);
  encoder->report();
}

// Codes a frame with these very parameters and no motion. Without any it is the smallest frame
// there is: a flat key frame, or a repeat of the reference.
EXPORT void sc_encode_unmoved(Encoder* encoder, const FrameParams* params, int number, int layer) {
  encoder->coder.begin(number, layer);
  encoder->code_unmoved(params ? *params : empty_frame_params(!number, layer));
  encoder->coder.keep();
  encoder->report();
}

// The levels run from `quality`, at 0, to the least effort.
EXPORT const Preset* sc_preset(int level) { return PRESETS + level; }

// One slice, or an even number, which two threads share equally.
EXPORT int sc_slice_rows(int rows) {
  constexpr int ONE_SLICE_ROWS = 36;   // 576 lines; a smaller picture is not worth two threads
  constexpr int SLICE_PAIR_ROWS = 46;  // makes two slices of 720 lines, and four of 1080
  if (rows <= ONE_SLICE_ROWS) return rows;
  int slices = 2 * ((rows + SLICE_PAIR_ROWS - 1) / SLICE_PAIR_ROWS);
  return (rows + slices - 1) / slices;
}

#ifdef __wasm__
EXPORT int sc_chroma_offset() { return CHROMA_OFFSET; }
#else
// The cost model alone, for training and the lab.
EXPORT void sc_set_qp(FrameParams* params, const Preset* preset, double qp, double lambda_scale) {
  set_qp(*params, *preset, qp, lambda_scale);
}

EXPORT void sc_set_quantiser(Quantiser* quantiser, int step, double lambda) {
  *quantiser = quantiser_with(step, lambda);
}
#endif
