// Tells a scene cut or a scroll from the prediction error of a frame's inter stage.
#pragma once
#include "../common/types.h"

class ChangeDetector {
  static constexpr double JUMP = 3;  // times the expected error; less codes camera frames twice
  static constexpr double SUDDEN_JUMP = 10;  // fast motion and fades stay under this
  static constexpr double LIGHT_JUMP = 4;    // a tone curve flattens an unrelated reference
  static constexpr double NOISE = 256;       // per block: an error of 1 in each pixel is no change
  static constexpr double CUT_SHARE = 0.5;   // of the variance; beyond it, intra does as well
  // A key frame has no prediction error. Two frames later, this share of its variance is typical.
  static constexpr double KEY_SHARE = 0.1;
  static constexpr double UNSEARCHED_RATIO = 2;
  static constexpr double DECAY = 0.7;
  static constexpr int KEY_DISTANCE = 2;

  int blocks;
  double last_error, last_sampled_error, last_distance;

  bool has_jumped(double error, double before, int distance, double factor) const {
    double expected = before * max(1.0, distance / last_distance);
    return error > factor * expected + NOISE * blocks;
  }

 public:
  void start(int block_count) { blocks = block_count; }

  bool has_changed(double sampled_error, int distance) const {
    return has_jumped(sampled_error, last_sampled_error, distance, JUMP);
  }

  bool is_sudden(const SizeEstimate& estimate, int distance, bool has_light) const {
    double error = double(estimate.inter_error) * blocks / estimate.blocks;
    return has_jumped(error, last_error, distance, has_light ? LIGHT_JUMP : SUDDEN_JUMP);
  }

  // Returns whether a changed frame has little in common with its reference, at any vector.
  static bool is_cut(const SizeEstimate& estimate) {
    return estimate.inter_error > CUT_SHARE * estimate.variance;
  }

  // Takes a frame of the base layer. `distance` is 0 for a key frame.
  void update(const BlockStats* stats, int distance, double sampled_error) {
    i64 inter_error = 0, distortion = 0, variance = 0;
    for (int i = 0; i < blocks; i++) {
      inter_error += stats[i].inter_error;
      distortion += stats[i].distortion;
      variance += stats[i].variance;
    }
    last_distance = distance ? distance : KEY_DISTANCE;
    last_error = distance ? inter_error : max(2.0 * distortion, KEY_SHARE * variance);
    last_sampled_error = sampled_error ? max(sampled_error, DECAY * last_sampled_error)
                                       : UNSEARCHED_RATIO * last_error;
  }
};
