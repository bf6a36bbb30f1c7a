// From a qp to the quantiser steps and Lagrange multipliers that the kernels take.
#pragma once
#include "../common/steps.h"
#include "elementary.h"
#include "presets.h"

// Chroma's step code less luma's, about 4 qp. Any coarser, and slight colour casts stay uncoded.
constexpr int CHROMA_OFFSET = -11;
constexpr int TOP_TIER = TIERS - 1;

// These are in terms of H.264's step at the same qp.
constexpr double STEP_SCALE = 1.27;  // the dead zones are narrower; so quality matches x264's
constexpr double LAMBDA =
    0.165;  // squared error per bit: a fifth over JM's 0.85 * 2^((qp - 12) / 3)

constexpr double KEY_LAMBDA_SCALE = 0.55;  // what a key frame leaves uncoded stays for long
// Upper tiers code few atoms, so their steps are coarse, but their vectors are worth their bits.
constexpr double TIER_LAMBDA_SCALES[] = {1, 0.65, 0.55};
constexpr double CHROMA_LAMBDA_SCALE = 1.25;  // trades chroma's PSNR against luma's
constexpr double PIVOT_STEP = 16 * 32;        // about qp 27, where the presets' thresholds hold
constexpr double SEARCH_SLOPE = 0.85;         // they fall with this power of the step

// Returns the code of the nearest step. `step` is in pixel values.
INLINE int nearest_step_code(double step) {
  int octave = int(bits_as<i64>(2 * step) >> 52) - 1023;
  int code = 16 * octave + int(rounded(32 * step * exp2_of(-octave))) - 16;
  return clamp(code, 0, MAX_STEP_CODE);
}

// `lambda` is the squared error that a bit is worth.
INLINE Quantiser quantiser_with(int step, double lambda) {
  double inverse_lambda = BIT / lambda;
  double weight = inverse_lambda * (step * (step / 1024.0));
  return {.step = step,
          .scale = float(4.0 / step),
          .weight = float(weight),
          .slope = float(0.5 / weight),
          .inverse_lambda = float(inverse_lambda),
          .sixteenths = min((1 << 19) / step, 32767),
          .weight_q15 = int(min(rounded(128 * weight), 32767.0))};
}

// At coarse steps most blocks get only a vector, so it is worth more of a search.
INLINE SpeedSettings speed_at(SpeedSettings speed, int step) {
  double scale = power_of(PIVOT_STEP / step, SEARCH_SLOPE);
  speed.early_exit = int(rounded(speed.early_exit * scale));
  speed.full_pel_cost = int(rounded(speed.full_pel_cost * scale));
  speed.wide_search_cost = int(rounded(speed.wide_search_cost * scale));
  return speed;
}

// Sets what depends on the qp, in parameters that have their `key` and `tier`.
ROUTINE void set_qp(FrameParams& params, const SpeedSettings& speed, double qp,
                    double lambda_scale = 1) {
  double h264_step = exp2_of((qp - 4) / 6);
  params.step_code = nearest_step_code(STEP_SCALE * h264_step);
  int luma_step = step_of(params.step_code);
  int chroma_step = step_of(params.step_code + CHROMA_OFFSET);
  double lambda = LAMBDA * (h264_step * h264_step) * lambda_scale;
  lambda *= TIER_LAMBDA_SCALES[params.tier];
  if (params.key) lambda *= KEY_LAMBDA_SCALE;
  double ratio = double(chroma_step) / luma_step;
  params.luma = quantiser_with(luma_step, lambda);
  params.chroma = quantiser_with(chroma_step, lambda * (ratio * ratio) * CHROMA_LAMBDA_SCALE);
  params.speed = speed_at(speed, luma_step);
}

// Under these parameters no error is worth a bit.
INLINE FrameParams empty_frame_params(bool key, int layer) {
  return {.key = key,
          .layer = layer,
          .luma = {.step = MIN_STEP},
          .chroma = {.step = MIN_STEP},
          .speed = {.banks = 1, .pursuits = 1}};
}
