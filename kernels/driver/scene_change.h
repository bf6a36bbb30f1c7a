// Tells a scene cut or a scroll before the motion search, from the error that a sample of blocks
// would have if each kept its speed.
#pragma once
#include "elementary.h"
// The shared code calls the functions above.
#include "../common/light.h"

// How well a frame's samples match their reference, in luma.
struct SampleMatch {
  double error;        // squared, for each block, once the light has moved the patches' means
  double correlation;  // of the patches' means, which no change of light lowers
};

inline SampleMatch match_of(const LightSample* samples, int count, const Light& light) {
  // Of a patch's sum: so a flat reference counts as matched, whatever its noise.
  constexpr double FLAT_VARIANCE = 64 * 64 * 4;
  i64 error = 0, x = 0, y = 0, xx = 0, yy = 0, xy = 0;
  for (const LightSample* s = samples; s < samples + count; s++)
    for (int patch = 0; patch < 4; patch++) {
      int before = s->reference.at[patch], after = s->source.at[patch];
      int shift = compensated_luma(light, (before + 32) >> 6) - ((before + 32) >> 6);
      error += s->errors.at[patch] + shift * (64 * shift - 2 * (after - before));
      x += before;
      y += after;
      xx += before * before;
      yy += after * after;
      xy += before * after;
    }
  double n = 4.0 * count;
  auto covariance = [&](i64 products, i64 a, i64 b) {
    return products / n - (a / n) * (b / n) + FLAT_VARIANCE;
  };
  double deviations = square_root(covariance(xx, x, x) * covariance(yy, y, y));
  return {double(error) / count, covariance(xy, x, y) / deviations};
}

class ChangeDetector {
  static constexpr double JUMP = 4;  // times the expected error; a camera's jerks stay under this
  static constexpr double SUDDEN_JUMP =
      10;                                   // after the search; fast motion and fades stay under it
  static constexpr double NOISE = 256;      // per block: an error of 1 in each pixel is no change
  static constexpr double CUT_SHARE = 0.5;  // of the variance; beyond it, intra does as well
  // Of its usual correlation. A cut to a plain scene has little error, but falls below this.
  static constexpr double CUT_CORRELATION = 0.6;
  static constexpr double MIN_USUAL_CORRELATION = 0.7;  // under it, all frames are unrelated
  // Of the expected error, for each frame of the base layer. A webcam repeats frames now and then.
  static constexpr double DECAY = 0.8;
  static constexpr double UNSEARCHED_RATIO =
      1.7;  // typical, of the errors before and after a search
  // A key frame has no prediction error. Two frames later, this share of its variance is typical.
  static constexpr double KEY_SHARE = 0.1;
  static constexpr int KEY_DISTANCE = 2;

  int blocks;
  double last_error, last_sampled_error, last_correlation, last_distance;
  bool was_changed;

  bool has_jumped(double error, double before, int distance, double factor) const {
    double expected = before * max(1.0, distance / last_distance);
    return error > factor * expected + NOISE * blocks;
  }

 public:
  void start(int block_count) { blocks = block_count; }

  bool has_changed(const SampleMatch& match, int distance) const {
    return is_unrelated(match) ||
           has_jumped(match.error * blocks, last_sampled_error, distance, JUMP);
  }

  bool is_unrelated(const SampleMatch& match) const {
    return last_correlation > MIN_USUAL_CORRELATION &&
           match.correlation < CUT_CORRELATION * last_correlation;
  }

  bool is_sudden(const SizeEstimate& estimate, int distance) const {
    double error = double(estimate.inter_error) * blocks / estimate.blocks;
    return has_jumped(error, last_error, distance, SUDDEN_JUMP);
  }

  // Returns whether a changed frame has little in common with its reference, at any vector.
  static bool is_cut(const SizeEstimate& estimate) {
    return estimate.inter_error > CUT_SHARE * estimate.variance;
  }

  // Takes a frame of the base layer. `distance` is 0 for a key frame.
  void update(const BlockStats* stats, int distance, const SampleMatch& match, bool is_changed) {
    i64 inter_error = 0, distortion = 0, variance = 0;
    for (int i = 0; i < blocks; i++) {
      inter_error += stats[i].inter_error;
      distortion += stats[i].distortion;
      variance += stats[i].variance;
    }
    last_distance = distance ? distance : KEY_DISTANCE;
    last_error = distance ? inter_error : max(2.0 * distortion, KEY_SHARE * variance);
    bool is_new = is_changed || !distance;
    last_sampled_error = is_new ? UNSEARCHED_RATIO * last_error
                                : max(match.error * blocks, DECAY * last_sampled_error);
    // A new picture is expected to last, unless it follows another.
    last_correlation = !distance || (is_changed && !was_changed) ? 1 : match.correlation;
    was_changed = is_changed;
  }
};
