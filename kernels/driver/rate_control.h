// Rate control in one pass, with no look-ahead and no padding.
//
// The model is a leaky bucket, as in a VBV: the backlog is the time that a link of exactly the bit
// rate would need for what has not been sent yet. Each tier's running complexity predicts the size
// of a cycle of tiers, and once per cycle the qp moves towards the size that steers the backlog to
// a small setpoint. Key frames and changed pictures may fill the bucket, up to `max_delay`, and a
// frame that would leave it empty is made finer. Backlogs are in seconds, and qps are those before
// adaptive quantisation adds its offsets.
#pragma once
#include "adaptive_quant.h"
#include "size_control.h"

// What a caller asks for. Without a bit rate `qp` is every frame's, and with one it is the lowest.
struct RateTarget {
  double qp, bitrate, fps, max_delay;
  double burst_bytes;   // no frame's target size is larger
  int is_delay_strict;  // then a frame that cannot keep `max_delay` is left empty
};

// Where a frame stands in its GOP.
struct FramePlace {
  int number;  // counts from the key frame
  int phase;   // counts from where the cycle of tiers last started
  int layer, tier;
  double seconds_to_key;
};

// It starts as zeros, and outlasts the encoders of a stream whose size changes.
class RateControl {
  // A share of `max_delay`, and a limit in seconds, beyond which more gains nothing.
  struct DelayShare {
    double share, most;
  };
  static constexpr DelayShare USUAL_BACKLOG{0.8, 0.27};  // leaves room for a cut
  static constexpr DelayShare NEW_SCENE{0.9, 0.39};      // seconds of video inherit its quality
  static constexpr DelayShare MAX_SETPOINT{0.4, 0.12};   // it rises while the link goes idle

  // Of a stream's size. The step doubles every 6, and more levels vanish.
  static constexpr double QP_PER_HALVING = 5.5;
  static constexpr double QP_AT_ONE_BIT_PER_PIXEL = 14;  // from typical camera footage
  static constexpr double MAX_FIRST_QP = 51;
  static constexpr double DELAY_MARGIN = 0.002;     // so that rounding never overfills the bucket
  static constexpr double NEW_SCENE_EXCESS = 1.15;  // more would starve the frames that follow
  static constexpr double MIN_CUT_ROOM = 0.75;  // of what it wants; with less it is refined soon
  // Of the time to the next key frame. A longer backlog would take that frame's room.
  static constexpr double KEY_APPROACH = 0.4;
  static constexpr double SETPOINT = 0.05;  // an empty bucket wastes the link
  static constexpr double IDLE_MEMORY_SECONDS = 10;
  static constexpr double DRAIN_SECONDS = 1.2;  // less starves the frames after a key frame
  static constexpr double MIN_DRAIN_SECONDS = 0.3;
  static constexpr double MIN_SHARE = 0.4;  // of the bit rate, while the backlog drains
  static constexpr double MAX_SHARE = 2;    // while it fills to the setpoint
  static constexpr double MAX_DEBT = 2;     // where no qp can meet the rate, more is written off
  // These four are per cycle. The qp falls fast, so that a picture at rest soon sharpens.
  static constexpr double GAIN = 0.6;
  static constexpr double MAX_FALL = 8, MAX_RISE = 3;
  static constexpr double COMPLEXITY_WEIGHT = 0.5;
  static constexpr double MAX_COMPLEXITY_JUMP = 4;  // one odd frame must not raise the qp of many
  static constexpr double FLOOR_MARGIN = 1.5;       // on its size, since sizes are hard to hit
  static constexpr double FLOOR_QP_MARGIN = 3;      // what a floor may take off the qp

  RateTarget target;
  double backlog, idle;
  double complexities[TIERS];  // a frame's bytes at qp 0, or 0 until there has been one
  double qp;
  int qp_age;  // frames since it was steered
  bool has_qp;
  bool owes_refinement;  // then the next frame of tier 0 finishes the new scene

  double bytes(double seconds) const { return seconds * target.bitrate / 8; }
  double part_of_delay(DelayShare part) const {
    return min(part.share * target.max_delay, part.most);
  }
  double cycle_seconds() const { return CYCLE / target.fps; }
  // A cycle has one frame of each tier, and another of the top one.
  double upper_complexity() const { return complexities[1] + 2 * complexities[TOP_TIER]; }

  // The bytes that the bucket can take now. One frame's share of the rate always fits.
  double room() const {
    return bytes(max(target.max_delay - DELAY_MARGIN - backlog, 1 / target.fps));
  }

  // Targets `seconds` of bits at most, and never overfills the bucket.
  FrameBudget within(double seconds, double at, double min_qp) const {
    return FrameBudget{at, min(bytes(seconds), target.burst_bytes), room(), min_qp}.limited(room());
  }

  FrameBudget new_scene_budget(double seconds, double at) const {
    FrameBudget budget = within(max(seconds, 1 / target.fps), at, target.qp);
    return budget.limited(NEW_SCENE_EXCESS * budget.target);
  }

  // Returns the bytes that keep the link busy. Tier 0 sees to that for a whole cycle, unless the
  // bucket is too small to hold one.
  double floor_of(int tier) const {
    if (!tier) {
      double upper = upper_complexity() * exp2_of(-qp / QP_PER_HALVING);
      return max(bytes(cycle_seconds() - backlog) - upper, 0.0);
    }
    if (part_of_delay(USUAL_BACKLOG) > FLOOR_MARGIN * cycle_seconds()) return 0;
    return max(bytes(FLOOR_MARGIN / target.fps - backlog), 0.0);
  }

  // In the last second before a key frame the bucket is emptied for it.
  void steer(double seconds_to_key) {
    double drain = max(clamp(seconds_to_key, MIN_DRAIN_SECONDS, DRAIN_SECONDS), cycle_seconds());
    double setpoint = min(SETPOINT + idle / 2, part_of_delay(MAX_SETPOINT));
    setpoint *= min(seconds_to_key, 1.0);
    double share = clamp(1 - (backlog - setpoint) / drain, MIN_SHARE, MAX_SHARE);
    double complexity = complexities[0] + upper_complexity();
    double wanted = QP_PER_HALVING * log2_of(complexity / bytes(share * cycle_seconds()));
    qp += clamp((wanted - qp) * GAIN, -MAX_FALL, MAX_RISE);
    qp_age = 0;
  }

  void learn_complexity(int tier, double size, double coded_qp) {
    double complexity = size * exp2_of(coded_qp / QP_PER_HALVING);
    double before = complexities[tier] ? complexities[tier] : complexity;
    double ratio = min(complexity / before, MAX_COMPLEXITY_JUMP);
    complexities[tier] = before * power_of(ratio, COMPLEXITY_WEIGHT);
  }

 public:
  void retarget(const RateTarget& next) {
    if (!next.bitrate) *this = {};
    if (has_qp)
      qp += QP_PER_HALVING * log2_of(target.bitrate / target.fps / (next.bitrate / next.fps));
    target = next;
  }

  // Call it once for each frame.
  FrameBudget budget(const FramePlace& place, int pixels) {
    if (!target.bitrate) return {target.qp, UNLIMITED, UNLIMITED, target.qp};
    if (!has_qp) {
      double bits_per_pixel = target.bitrate / target.fps / pixels;
      double guess = QP_AT_ONE_BIT_PER_PIXEL - QP_PER_HALVING * log2_of(bits_per_pixel);
      return new_scene_budget(part_of_delay(NEW_SCENE), clamp(guess, target.qp, MAX_FIRST_QP));
    }
    if (owes_refinement && !place.tier) {
      owes_refinement = has_qp = false;  // this frame's qp takes the place of the cut's
      return new_scene_budget(UNLIMITED, qp);
    }
    double seconds = UNLIMITED;
    if (place.number) {
      double most = min(part_of_delay(USUAL_BACKLOG), KEY_APPROACH * place.seconds_to_key);
      seconds = max(most - backlog, (place.tier ? 1 : CYCLE) / target.fps);
      bool is_due = !place.tier || qp_age > CYCLE;  // changed pictures restart the cycle
      if (is_due && complexities[0]) steer(place.seconds_to_key);
    }
    qp = clamp<double>(qp, target.qp, MAX_QP);
    FrameBudget budget = within(seconds, qp, qp);
    if (place.number && qp >= target.qp + FLOOR_QP_MARGIN)
      budget.floor = min(floor_of(place.tier), budget.target);
    return budget;
  }

  // A changed picture may fill the bucket.
  FrameBudget change_budget(const FrameBudget& usual) const {
    return target.bitrate ? within(UNLIMITED, usual.qp, usual.qp) : usual;
  }

  // Treats a cut like a first frame. It has `size` at the old scene's qp.
  FrameBudget cut_budget(const FrameBudget& usual, double size) {
    if (!target.bitrate) return usual;
    double seconds = max(part_of_delay(NEW_SCENE), size / bytes(1));
    owes_refinement = room() < MIN_CUT_ROOM * bytes(seconds);
    return new_scene_budget(seconds, usual.qp);
  }

  // The size beyond which a frame is better left empty.
  double max_size() const { return target.bitrate && target.is_delay_strict ? room() : UNLIMITED; }

  void update(const FramePlace& place, double size, double coded_qp, bool is_cut) {
    if (!target.bitrate) return;
    double level = backlog + size / bytes(1) - 1 / target.fps;
    backlog = clamp(level, 0.0, MAX_DEBT);
    idle *= exp2_of(-1 / (LN_2 * IDLE_MEMORY_SECONDS * target.fps));
    idle = min(idle + max(-level, 0.0), 2 * part_of_delay(MAX_SETPOINT));
    qp_age++;
    if (!has_qp || is_cut) qp = coded_qp;
    has_qp = true;
    // Upper tiers must not add detail that tier 0 was denied.
    if (!place.tier) qp = max(qp, coded_qp);
    if (is_cut)
      for (double& complexity : complexities) complexity = 0;
    else if (place.number)
      learn_complexity(place.tier, size, coded_qp);
  }
};
