// Encodes a frame on any backend, in two calls. Between them the caller works out the size of the
// packet's header, which depends on the reference. It then packs the slices.
#include "rate_control.h"
#include "scroll.h"

// What the caller learns of the frame. The first four are known once it has begun.
struct FrameResult {
  int distance;
  int is_changed;  // then the frame has moved to the base layer, and starts a cycle of tiers
  int is_cut;      // it has little in common with its reference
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
  int tried_steps[2];  // of the last frames of tier 0, which alternate between finer and coarser

  // These hold for one frame.
  RateControl* rate_control;
  const Preset* preset;
  const u8* focus;
  FramePlace place;
  FrameBudget budget;
  double max_bytes;
  int solver;

  void lay_out(Arena& arena, int columns, int rows) {
    quantiser.start(arena, columns, rows);
    scroll.start(arena, 16 * max(columns, rows));
  }

  // Settles all that does not depend on the qp, and fits the frame's light.
  void prepare(bool from_scene = false) {
    bool changed = result.is_changed;
    coder.begin(place.number, place.layer, from_scene);
    FrameParams frame = {.key = !place.number, .layer = place.layer, .tier = place.tier};
    if (stages->tools & STEP_OFFSETS)
      frame.has_step_offsets =
          quantiser.set_step_offsets(frame, changed, focus, stages->step_offsets);
    if (place.number && !changed && !focus) frame.tried_step = min(tried_steps[0], tried_steps[1]);
    if (changed || from_scene) find_shifts(frame.shifts);
    stages->end(LOAD_SPAN);
    double offset = preset->qp_offset + quantiser.frame_offset(frame, place.phase);
    if (changed) offset += CHANGE_QP_OFFSET;
    FrameType type = changed || frame.key ? NEW_PICTURE : place.tier ? UPPER_TIER : BASE_TIER;
    SpeedSettings speed = preset->speeds[type];
    speed.solver = solver;
    if (from_scene) frame.key = false;
    control.begin(coder, size_models[frame.key], speed, frame, budget.qp, offset);
  }

  // Predicts a key frame from the dictionary's picture, unless the camera sees something else.
  void try_scene() {
    double intra_size = control.size_at(budget.qp);
    prepare(true);
    control.search();
    if (control.size_at(budget.qp) > MAX_SCENE_SHARE * intra_size) prepare();
  }

  void find_shifts(MotionVector* shifts) {
    stages->run(FETCH_LUMA);
    if (stages->failed) return;
    int width = 16 * stages->columns, height = 16 * stages->rows;
    scroll.find(stages->source_luma, stages->reference_luma, width, height, shifts);
  }

  // The upper tiers' frames are small and alike, so most of them need no estimate.
  bool is_size_in_doubt() const {
    return budget.is_limited() &&
           (!place.tier || SAFE_GROWTH * last_sizes[place.tier] > budget.target);
  }

  bool has_changed() const {
    if (place.layer && !(stages->tools & ANY_DISTANCE)) return false;
    return changes.has_changed(coder.match, coder.distance);
  }

  // Moves the frame to the base layer, and gives it a budget by how much has changed.
  void begin_changed_picture() {
    result.is_changed = true;
    place.phase = place.layer = place.tier = 0;
    prepare();
    control.search();
    SizeEstimate estimate = control.estimate(budget.qp);
    result.is_cut = changes.is_cut(estimate);
    bool is_sudden =
        changes.is_unrelated(coder.match) || changes.is_sudden(estimate, coder.distance);
    if (result.is_cut && is_sudden)
      budget = rate_control->cut_budget(budget, control.size_at(budget.qp));
    else
      budget = rate_control->change_budget(budget);
    budget = budget.limited(max_bytes);
  }

  void begin() {
    result = {};
    budget = rate_control->budget(place, 256 * stages->blocks()).limited(max_bytes);
    prepare();
    if (!place.number) {
      if (stages->has_scene) try_scene();
    } else if (has_changed()) {
      begin_changed_picture();
    } else {
      control.search();
    }
  }

  void finish(int header_bytes) {
    if (is_size_in_doubt()) control.fit(budget.target, budget.min_qp);
    if (budget.floor) control.fill(budget.floor);
    control.finish(budget, header_bytes);
    result.qp = control.qp;
    result.size = control.size;
    if (budget.is_limited()) {
      if (result.size > min(max_bytes, rate_control->max_size())) {
        coder.begin(place.number, place.layer);
        code_unmoved(empty_frame_params(!place.number, place.layer));
        result.size = header_bytes + coder.slice_bytes();
      }
      last_sizes[place.tier] = result.size;
    }
    if (!place.layer) {
      changes.update(stages->stats, coder.distance, coder.match, result.is_changed);
      quantiser.update(*stages, place.phase, coder.distance, result.is_cut);
    }
    if (!place.tier) {
      tried_steps[1] = tried_steps[0];
      tried_steps[0] = place.number && !result.is_changed ? coder.searched_step : 0;
    }
    coder.keep();
    if (!stages->failed) rate_control->update(place, result.size, result.qp, result.is_cut);
  }

  void code_unmoved(const FrameParams& params) {
    stages->run(CLEAR_MOTION);
    coder.code(params);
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

EXPORT int sc_rate_control_size() { return sizeof(RateControl); }

// The rest is a RateTarget.
EXPORT void sc_retarget(RateControl* rate_control, double qp, double bitrate, double fps,
                        double max_delay, double burst_bytes, int is_delay_strict) {
  rate_control->retarget({qp, bitrate, fps, max_delay, burst_bytes, is_delay_strict});
}

// `focus` marks blocks, or is null. A frame that no qp holds to `max_bytes` is left empty. The last
// five are a FramePlace.
EXPORT void sc_begin_encoding(Encoder* encoder, RateControl* rate_control, const Preset* preset,
                              int solver, const u8* focus, double max_bytes, int number, int phase,
                              int layer, int tier, double seconds_to_key) {
  encoder->rate_control = rate_control;
  encoder->preset = preset;
  encoder->solver = solver;
  encoder->focus = focus;
  encoder->max_bytes = max_bytes;
  encoder->place = {number, phase, layer, tier, seconds_to_key};
  encoder->begin();
  encoder->report();
}

// `header_bytes` is all of the packet but its slices and their sizes.
EXPORT void sc_finish_encoding(Encoder* encoder, int header_bytes) {
  encoder->finish(header_bytes);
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
  const SpeedSettings& speed = preset->speeds[params->key ? NEW_PICTURE : BASE_TIER];
  set_qp(*params, speed, qp + preset->qp_offset, lambda_scale);
}

EXPORT void sc_set_quantiser(Quantiser* quantiser, int step, double lambda) {
  *quantiser = quantiser_with(step, lambda);
}
#endif
