// Fits light compensation to the patch means of a sample of blocks, by iteratively reweighted least
// squares with Cauchy's weights, so that what has moved counts for little. A plane is left alone
// unless its parameters save more than they cost. The constants were tuned on the training clips.
#pragma once
#include "elementary.h"
#include "least_squares.h"
// The shared code calls the functions above.
#include "../common/light.h"

class LightFit {
  static constexpr int ROUNDS = 3;
  // A mean's variance: a floor, and a share of its patch's squared error about that mean.
  static constexpr float MIN_VARIANCE = 0.5f, TEXTURE_SHARE = 0.1f;
  // Priors, for tones and colours that the sample lacks: a straight, level curve, and unit gains.
  static constexpr float BEND_WEIGHT = 1, SLOPE_WEIGHT = 0.1f, GAIN_WEIGHT = 300;
  static constexpr float HUBER_VARIANCES = 8;  // beyond so many, an error counts by its size
  static constexpr float MIN_SAVING = 0.02f;   // what a fit gains on noise alone

  // The means of one patch.
  struct Point {
    float before, change, luma;
    float variance;
  };

  struct BitCounter {
    int bits;
    INLINE int bit(int value) {
      bits++;
      return value;
    }
  };

  Point points[4 * MAX_LIGHT_SAMPLES];
  int count;

  void gather(const LightSample* samples, int sample_count, int plane) {
    count = 0;
    for (const LightSample* s = samples; s < samples + sample_count; s++)
      for (int patch = plane ? 3 + plane : 0; patch < 4 + plane; patch++) {
        float change = (s->source.at[patch] - s->reference.at[patch]) / 64.0f;
        float rest = s->errors.at[patch] / 64.0f - change * change;
        points[count++] = {s->reference.at[patch] / 64.0f, change, s->reference.luma() / 256.0f,
                           MIN_VARIANCE + TEXTURE_SHARE * rest};
      }
  }

  static INLINE float weight_of(const Point& p, float predicted, int round) {
    float miss = round ? p.change - predicted : 0;
    return 1 / (p.variance + miss * miss / 2);
  }

  static INLINE i16 parameter(float value) {
    return i16(nearest(clamp<float>(value, -MAX_LIGHT_PARAMETER, MAX_LIGHT_PARAMETER)));
  }

  void fit_curve(i16* curve) const {
    float knots[KNOTS] = {};
    for (int round = 0; round < ROUNDS; round++) {
      LeastSquares<KNOTS> equations;
      for (const Point* p = points; p < points + count; p++) {
        int knot = int(p->before) / KNOT_SPACING;
        float beyond = p->before / KNOT_SPACING - knot;
        float predicted = knots[knot] + (knots[knot + 1] - knots[knot]) * beyond;
        equations.add(knot, {1 - beyond, beyond}, p->change, weight_of(*p, predicted, round));
      }
      for (int knot = 0; knot + 2 < KNOTS; knot++) equations.add(knot, {1, -2, 1}, 0, BEND_WEIGHT);
      for (int knot = 0; knot + 1 < KNOTS; knot++) equations.add(knot, {1, -1}, 0, SLOPE_WEIGHT);
      equations.solve(knots);
    }
    for (int knot = 0; knot < KNOTS; knot++) curve[knot] = parameter(4 * knots[knot]);
  }

  void fit_chroma(i16* parameters) const {
    float weights[CHROMA_WEIGHTS] = {};
    for (int round = 0; round < ROUNDS; round++) {
      LeastSquares<CHROMA_WEIGHTS> equations;
      for (const Point* p = points; p < points + count; p++) {
        float chroma = p->before - 128, luma = p->luma - 128;
        float predicted = weights[0] + weights[1] * chroma + weights[2] * luma;
        equations.add(0, {1, chroma, luma}, p->change, weight_of(*p, predicted, round));
      }
      for (int i = 1; i < CHROMA_WEIGHTS; i++) equations.add(i, {1}, 0, GAIN_WEIGHT);
      equations.solve(weights);
    }
    for (int i = 0; i < CHROMA_WEIGHTS; i++) parameters[i] = parameter((i ? 256 : 4) * weights[i]);
  }

  // The pseudo-Huber loss, in units in which a small error counts as its square.
  static INLINE float loss(const Point& p, float error) {
    float knee = HUBER_VARIANCES * p.variance;
    return square_root(knee * (knee + error * error)) * (2 * MIN_VARIANCE / p.variance);
  }

  // Returns by how much the loss of a patch's mean falls, on average.
  float saving(const Light& light, int plane) const {
    float sum = 0;
    for (const Point* p = points; p < points + count; p++) {
      int before = int(p->before + 0.5f);
      int after = plane ? compensated_chroma(light.chroma[plane - 1], before, int(p->luma))
                        : compensated_luma(light, before);
      sum += loss(*p, p->change) - loss(*p, p->change - (after - before));
    }
    return sum / count;
  }

 public:
  Light fit(const LightSample* samples, int sample_count, int blocks, const FrameParams& frame) {
    Light chosen{};
    for (int plane = 0; plane < 3; plane++) {
      gather(samples, sample_count, plane);
      Light trial{.is_used = true};
      if (plane)
        fit_chroma(trial.chroma[plane - 1]);
      else
        fit_curve(trial.curve);
      if (!changes_plane(trial, plane)) continue;
      BitCounter counter{};
      code_light(counter, trial);
      float pixels = float(blocks) * (plane ? 64 : 256);
      float inverse_lambda = (plane ? frame.chroma : frame.luma).inverse_lambda;
      if ((saving(trial, plane) - MIN_SAVING) * pixels * inverse_lambda <= BIT * counter.bits)
        continue;
      chosen.is_used = true;
      if (plane)
        __builtin_memcpy(chosen.chroma[plane - 1], trial.chroma[plane - 1], sizeof *trial.chroma);
      else
        chosen = trial;
    }
    return chosen;
  }
};
