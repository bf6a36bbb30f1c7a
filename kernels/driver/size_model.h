// Predicts a frame's size from an estimate of its blocks' rates, and finds the qp for a given size.
#pragma once
#include "elementary.h"

// Beyond the scale that users choose from, so that very low rates and caps can be met.
constexpr int MAX_QP = 75;

// For frames of one type. It learns the ratio of their sizes to what the estimates predict.
class SizeModel {
  static constexpr double QP_PER_MOTION_HALVING = 10;  // a new search would find cheaper vectors
  static constexpr int KEY_BLOCK_RATE = 2 * BIT;       // the modes of an intra block without atoms
  static constexpr int HEADER_BYTES = 8;
  static constexpr double MAX_RATIO = 3;             // a greater error is the luck of the sample
  static constexpr int MIN_CALIBRATING_BYTES = 100;  // a smaller frame has too few coded blocks

  int blocks, block_rate;
  double ratio;

 public:
  double qp_per_halving;

  // The first values are from the training clips. Pursuit beats the estimate's DCT, and a predicted
  // frame soon vanishes as its step grows past its reference's.
  void start(int block_count, bool key) {
    blocks = block_count;
    block_rate = key ? KEY_BLOCK_RATE : 0;
    ratio = key ? 0.65 : 0.8;
    qp_per_halving = key ? 7.0 : 3.5;
  }

  // `qp_rise` is from the motion search's qp to the estimate's.
  double size(const SizeEstimate& estimate, double qp_rise) const {
    double motion_rate = estimate.motion_rate * exp2_of(-qp_rise / QP_PER_MOTION_HALVING);
    double rate = (estimate.residual_rate + motion_rate) / estimate.blocks + block_rate;
    return ratio * (HEADER_BYTES + blocks * rate / (8 * BIT));
  }

  // Goes half of the way, since the next frame is much like this one.
  void learn(double predicted, double size) {
    if (min(predicted, size) >= MIN_CALIBRATING_BYTES)
      ratio = clamp(ratio * square_root(size / predicted), 1 / MAX_RATIO, MAX_RATIO);
  }
};

// Returns the lowest qp at which the size is about `target` or less, starting from `qp`.
//
// It steps by an exponential model until it has a bracket, and then by regula falsi on the
// logarithm of the size. A higher qp raises lambda everywhere at once, so the atoms that go are the
// least valuable in the whole frame.
template <class SizeAt>
double qp_for_size(SizeAt size_at, double qp_per_halving, double target, double qp, double min_qp) {
  constexpr int MAX_ESTIMATES = 6;
  constexpr double TOLERANCE = 1.04;  // an estimate's own error is about twice this
  constexpr double FINEST_QP_STEP = 0.2;
  constexpr double MARGIN = 0.15;  // sizes fall in cliffs on flat pictures, so keep off the ends
  constexpr double STRIDE_GROWTH = 1.3;  // brackets a frame that is flatter than the model, too

  struct {
    double qp, excess;  // the excess is in octaves, and 0 until this end has been found
  } low{}, high{};
  double growth = 1;
  for (int attempt = 0; attempt < MAX_ESTIMATES; attempt++, growth *= STRIDE_GROWTH) {
    double excess = log2_of(size_at(qp) / max(target, 1.0));
    if (absolute(excess) <= log2_of(TOLERANCE)) return qp;
    (excess > 0 ? low : high) = {qp, excess};
    if (low.excess && high.excess) {
      double width = high.qp - low.qp;
      if (width < FINEST_QP_STEP) break;
      qp = low.qp + width * clamp(low.excess / (low.excess - high.excess), MARGIN, 1 - MARGIN);
    } else if (high.excess ? qp <= min_qp : qp >= MAX_QP) {
      return qp;
    } else {
      qp = clamp<double>(qp + qp_per_halving * excess * growth, min_qp, MAX_QP);
    }
  }
  return high.excess ? high.qp : qp;
}
