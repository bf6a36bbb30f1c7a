// Adaptive quantisation: a qp offset for each frame and block, from what it passes on.
//
// x264's macroblock tree looks ahead to see how much of a block later frames inherit. With no
// look-ahead, the past stands in for the future: content that has been predicted well for n frames
// is expected to last as long again. That lifetime sets the depth of the qp cascade too. The
// constants were tuned by BD-rate.
#pragma once
#include "../common/background.h"
#include "../common/steps.h"
#include "arena.h"
#include "elementary.h"
#include "stages.h"

constexpr int CYCLE = 4;  // frames after which the tiers repeat

class AdaptiveQuantiser {
  static constexpr float QP_PER_STEP_OFFSET = 2;       // a third of an octave
  static constexpr double TIER_QPS[] = {0, 5.5, 8.5};  // few of an upper tier's bits are passed on
  static constexpr double TIER_STRENGTH = 0.5;  // in the base layer, where it passes a little on
  // For tier 0: the offset at a lifetime of zero, and its fall per doubling of that.
  static constexpr double BASE_QP = 4, BASE_STRENGTH = 1.5;
  // Every other frame of tier 0 is finer, and the rest coarser, by this for each doubling of the
  // lifetime. A lasting picture is refined more cheaply in a few large steps than in many small
  // ones.
  static constexpr double SWING_STRENGTH = 0.3;
  static constexpr double KEY_QP = 3, KEY_STRENGTH = 2;
  static constexpr float FOCUS_QP = 8;             // between a focus box and the rest: about 4 dB
  static constexpr float FIRST_LIFETIME = 16;      // frames; what a new scene is assumed to last
  static constexpr float MAX_LIFETIME = 100;       // about the time to the next key frame
  static constexpr float INNOVATION_WEIGHT = 0.8;  // the rest is noise, which ends no lifetime
  static constexpr float MIN_DISTORTION = 64;      // per block: the rounding error
  static constexpr int BLUR_REACH = 3;  // blocks; uneven offsets cost more to send than they save

  int columns, rows;
  float *lifetimes, *doublings, *distortions, *scratch;
  double mean_doublings;
  int age;  // frames since the lifetimes were brought up to date

  int blocks() const { return columns * rows; }
  int padded_columns() const { return columns + 2 * BLUR_REACH; }
  int padded_blocks() const { return padded_columns() * (rows + 2 * BLUR_REACH); }

  static int mirrored(int place, int length) {
    while (place < 0 || place >= length) place = place < 0 ? -1 - place : 2 * length - 1 - place;
    return place;
  }

  double swing(int phase) const {
    double size = phase ? SWING_STRENGTH * max(mean_doublings - 1, 0.0) : 0;
    return phase % (2 * CYCLE) ? size : -size;
  }

  // The loops work on local pointers, since the compiler does not vectorise through members.
  void count_doublings() {
    const float* from = lifetimes;
    float* to = doublings;
    int count = blocks();
    for (int i = 0; i < count; i++) to[i] = float(log2_of(1 + from[i]));
    double sum = 0;
    for (int i = 0; i < count; i++) sum += to[i];
    mean_doublings = sum / count;
  }

  // Leaves the doublings in `scratch`, blurred by a binomial filter, in lines of padded_columns.
  void blur_doublings() {
    int stride = padded_columns(), count = padded_blocks();
    float* values = scratch;
    for (int row = 0; row < rows + 2 * BLUR_REACH; row++) {
      float* line = values + row * stride + BLUR_REACH;
      __builtin_memcpy(line, doublings + mirrored(row - BLUR_REACH, rows) * columns, 4 * columns);
      for (int x = 0; x < BLUR_REACH; x++) {
        line[-1 - x] = line[mirrored(-1 - x, columns)];
        line[columns + x] = line[mirrored(columns + x, columns)];
      }
    }
    for (int pass = 0; pass < 2 * BLUR_REACH; pass++) {
      for (int i = 0; i < count - stride; i++) values[i] += values[i + stride];
      for (int i = 0; i < count - 1; i++) values[i] = (values[i] + values[i + 1]) / 4;
    }
  }

  // As if `frames` frames in a row had had these errors and vectors.
  void follow_motion(const Stages& stages, float frames) {
    for (int row = 0, i = 0; row < rows; row++)
      for (int column = 0; column < columns; column++, i++) {
        MotionVector vector = displacement(stages.vectors[i * stages.vector_stride]);
        int x = clamp(column + nearest(vector.x * (frames / 64)), 0, columns - 1);
        int y = clamp(row + nearest(vector.y * (frames / 64)), 0, rows - 1);
        float inherited = distortions[y * columns + x] + MIN_DISTORTION;
        float innovation = max(float(stages.stats[i].inter_error) - inherited, 0.0f);
        // Of the prediction's error, the part that a better reference would have avoided.
        float share = inherited / (inherited + INNOVATION_WEIGHT * frames * innovation);
        scratch[i] = min(share * (lifetimes[y * columns + x] + age), MAX_LIFETIME);
      }
    __builtin_memcpy(lifetimes, scratch, 4 * blocks());
    count_doublings();
  }

 public:
  void start(Arena& arena, int column_count, int row_count) {
    columns = column_count;
    rows = row_count;
    lifetimes = arena.take<float>(blocks());
    doublings = arena.take<float>(blocks());
    distortions = arena.take<float>(blocks());
    scratch = arena.take<float>(padded_blocks());
  }

  void start_scene() {
    for (int i = 0; i < blocks(); i++) lifetimes[i] = FIRST_LIFETIME;
    count_doublings();
  }

  double frame_offset(const FrameParams& frame, int phase) const {
    if (frame.key) return KEY_QP - KEY_STRENGTH * mean_doublings;
    if (!frame.tier) return BASE_QP - BASE_STRENGTH * mean_doublings + swing(phase);
    return TIER_QPS[frame.tier] - (frame.layer ? 0 : TIER_STRENGTH * mean_doublings);
  }

  // Writes each block's step offset, and returns whether any is not zero. In a `changed` picture
  // the lifetimes no longer lie in place. `focus` marks blocks, or is null.
  bool set_step_offsets(const FrameParams& frame, bool changed, const u8* focus, i8* offsets) {
    bool follows_lifetimes = !frame.tier && !changed;
    if (!follows_lifetimes && !focus) return false;
    if (follows_lifetimes) blur_doublings();
    float strength = frame.key ? KEY_STRENGTH : BASE_STRENGTH;
    int focused = 0;
    for (int i = 0; focus && i < blocks(); i++) focused += focus[i];
    int any = 0;
    for (int row = 0, i = 0; row < rows; row++)
      for (int column = 0; column < columns; column++, i++) {
        float blurred = scratch[row * padded_columns() + column];
        float qp = follows_lifetimes ? strength * (float(mean_doublings) - blurred) : 0;
        if (focus) qp += FOCUS_QP * (float(focused) / blocks() - focus[i]);
        int offset = clamp(nearest(qp / QP_PER_STEP_OFFSET), MIN_STEP_OFFSET, MAX_STEP_OFFSET);
        offsets[i] = i8(offset);
        any |= offset;
      }
    return any;
  }

  // Takes a base-layer frame that has been written. `distance` is 0 for a key frame. Where a cycle
  // has several such frames, the last stands for them all.
  void update(const Stages& stages, int phase, int distance, bool cut) {
    age += distance;
    bool ends_cycle = !phase || (phase + distance) % CYCLE == 0;
    if (cut)
      start_scene();
    else if (distance && ends_cycle)
      follow_motion(stages, float(age) / distance);
    if (cut || ends_cycle) age = 0;
    const BlockStats* stats = stages.stats;
    float* to = distortions;
    for (int i = 0, count = blocks(); i < count; i++) to[i] = float(stats[i].distortion);
  }
};
