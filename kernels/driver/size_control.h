// Frame-size control: codes a frame within its budget, nearly always at the first attempt.
#pragma once
#include "cost_model.h"
#include "frame_coder.h"
#include "size_model.h"

struct FrameBudget {
  double qp;
  double target;  // the qp is raised for a frame that is predicted to take more bytes
  double cap;     // a frame that does take more bytes is coded again
  double min_qp;  // the qp is lowered, down to this, for a frame that would stay under the target
  double floor;   // it is lowered a little in any case, for a frame that would leave the link idle

  bool is_limited() const { return target < UNLIMITED; }

  FrameBudget limited(double most) const {
    constexpr double TARGET_SHARE = 0.92;  // the rest absorbs the error of the prediction
    double lower = min(target, TARGET_SHARE * most);
    return {qp, lower, min(cap, most), min_qp, min(floor, lower)};
  }
};

// Call `begin` and `search`, then `fit` if the size is in doubt, and then `finish`.
class SizeControl {
  static constexpr int QP_FRACTIONS = 8;      // finer than the steps
  static constexpr double NEW_SEARCH_QP = 3;  // beyond this change vectors are too dear, or coarse
  // Shares of the target. A frame that was held back to less is worth another coding. Seconds of
  // video inherit a new scene's quality, and its size is the least sure.
  static constexpr double MIN_FILL = 0.5, MIN_NEW_SCENE_FILL = 0.9;
  static constexpr double FILL_QP_PER_TIER = 6;  // about what the qp cascade adds
  static constexpr int MAX_REFILLS = 2;          // a third seldom gets nearer
  static constexpr double FIRST_STRIDE = 0.5;    // in qp, for a frame over its cap; it then doubles
  static constexpr int KEPT_ESTIMATES = 32;      // of the last search; few frames make more

  struct Estimate {
    double qp;
    SizeEstimate totals;
  };
  struct Coding {
    double qp, size;  // the size is 0 until there is one
  };

  FrameCoder* coder;
  SizeModel* model;
  SpeedSettings speed;
  FrameParams frame;
  double qp_offset, searched_qp;
  Estimate estimates[KEPT_ESTIMATES];
  int estimate_count;
  Coding over, under;  // the nearest to the target, on each side

  FrameParams params_at(double at) const {
    FrameParams params = frame;
    set_qp(params, speed, rounded((at + qp_offset) * QP_FRACTIONS) / QP_FRACTIONS);
    return params;
  }

  void move_to(double new_qp) {
    qp = new_qp;
    if (absolute(qp - searched_qp) > NEW_SEARCH_QP) search();
  }

  const Estimate* kept_estimate(double at) const {
    for (int i = 0; i < min(estimate_count, KEPT_ESTIMATES); i++)
      if (estimates[i].qp == at) return estimates + i;
    return nullptr;
  }

  // Once codings lie on both sides of the target, it is regula falsi on the logarithm of the size.
  // Until then, the prediction is taken to be off by the same factor at any qp.
  void code_again(double target, double min_qp, int header_bytes) {
    double before = qp;
    if (size > target && (!over.size || qp >= over.qp)) over = {qp, size};
    if (size <= target && (!under.size || qp <= under.qp)) under = {qp, size};
    if (over.size && under.size) {
      double share = log2_of(over.size / target) / log2_of(over.size / under.size);
      move_to(max(over.qp + (under.qp - over.qp) * share, min_qp));
    } else {
      fit(target * size_at(qp) / size, min_qp);
    }
    if (qp == before) return;
    coder->code(params_at(qp));
    size = header_bytes + coder->slice_bytes();
  }

 public:
  double qp;    // the frame's, before adaptive quantisation adds `qp_offset`
  double size;  // of its packet, if its budget is limited

  // `fixed` has all that does not depend on the qp.
  void begin(FrameCoder& frame_coder, SizeModel& size_model, const SpeedSettings& effort,
             const FrameParams& fixed, double first_qp, double offset) {
    coder = &frame_coder;
    model = &size_model;
    speed = effort;
    frame = fixed;
    qp = searched_qp = first_qp;
    qp_offset = offset;
    estimate_count = 0;
    over = under = {};
    if (frame.key) return;
    frame.motion_scale = coder->motion_scale();
    frame.light = coder->compensate_light(params_at(qp));
  }

  void search() {
    searched_qp = qp;
    if (frame.key) return;
    frame.motion_scale = coder->motion_scale();
    coder->search(params_at(qp));
    estimate_count = 0;
  }

  SizeEstimate estimate(double at) {
    if (const Estimate* kept = kept_estimate(at)) return kept->totals;
    Estimate& fresh = estimates[estimate_count++ % KEPT_ESTIMATES];
    fresh = {at, coder->estimate_size(params_at(at))};
    return fresh.totals;
  }

  double size_at(double at) { return model->size(estimate(at), at - searched_qp); }

  // Moves to the qp at which the frame is predicted to meet the target.
  void fit(double target, double min_qp) {
    auto predict = [&](double at) { return size_at(at); };
    move_to(qp_for_size(predict, model->qp_per_halving, target, max(qp, min_qp), min_qp));
  }

  // An upper tier may become about as fine as tier 0, and that a little finer.
  void fill(double floor) {
    double lowest = max(searched_qp - NEW_SEARCH_QP - FILL_QP_PER_TIER * frame.tier, 0.0);
    if (size_at(qp) < floor) fit(floor, lowest);
  }

  // The frame is over the cap only if no qp is high enough.
  void finish(const FrameBudget& budget, int header_bytes) {
    coder->code(params_at(qp));
    if (!budget.is_limited()) return;
    size = header_bytes + coder->slice_bytes();
    double share = budget.min_qp < budget.qp ? MIN_NEW_SCENE_FILL : MIN_FILL;
    for (int refill = 0; refill < MAX_REFILLS; refill++)
      if (qp > budget.min_qp && size < share * budget.target)
        code_again(budget.target, budget.min_qp, header_bytes);
    for (double stride = FIRST_STRIDE; size > budget.cap && qp < MAX_QP; stride *= 2)
      code_again(budget.target, min<double>(qp + stride, MAX_QP), header_bytes);
    if (kept_estimate(qp)) model->learn(size_at(qp), size);
  }
};
