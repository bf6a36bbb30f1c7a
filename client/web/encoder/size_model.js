/** Predicts a frame's size from a survey, and finds the qp for a size. The twin of size_model.py. */

import { clamp } from "./numbers.js";
import { LAYOUT, SIZE_MODEL as T } from "./tuning.js";

/** @typedef {import("./frame_coder.js").Survey} Survey */

export class FrameBudget {
  /**
   * @param {number} qp
   * @param {number} lowestQp The least for a frame that is predicted to stay under the aim.
   * @param {number} aim The qp is raised for a frame that is predicted to take more bytes.
   * @param {number} cap A frame that does take more bytes is coded again.
   */
  constructor(qp, lowestQp, aim, cap) {
    this.qp = qp;
    this.lowestQp = lowestQp;
    this.aim = Math.min(aim, T.AIM * cap);
    this.cap = cap;
  }
}

export class SizeModel {
  #blocks;
  #blockRate;
  #ratio;

  /**
   * @param {number} blocks
   * @param {boolean} key
   */
  constructor(blocks, key) {
    this.#blocks = blocks;
    this.#blockRate = key ? T.KEY_BLOCK_RATE : 0;
    this.#ratio = T.FIRST_RATIOS[`${key}`];
    this.qpPerHalving = T.FRAME_QP_PER_HALVING[`${key}`];
  }

  /**
   * @param {Survey} survey
   * @param {number} qpRise From the motion search's qp to the survey's.
   */
  size(survey, qpRise) {
    const motionRate = survey.motionRate * 2 ** (-qpRise / T.QP_PER_MOTION_HALVING);
    const blockRate = (survey.residualRate + motionRate) / survey.blocks + this.#blockRate;
    return this.#ratio * (T.HEADER_BYTES + this.#blocks * blockRate / (8 * LAYOUT.BIT));
  }

  /**
   * @param {number} predicted
   * @param {number} size
   */
  learn(predicted, size) {
    if (Math.min(predicted, size) < T.LEAST_CALIBRATING_BYTES) return;
    const ratio = this.#ratio * (size / predicted) ** T.CALIBRATION_WEIGHT;
    this.#ratio = clamp(ratio, 1 / T.LARGEST_RATIO, T.LARGEST_RATIO);
  }
}

/**
 * The lowest qp at which the size is about `aim` or less: by an exponential model until there is a
 * bracket, and then by regula falsi on the logarithm of the size.
 * @param {(qp: number) => number} sizeAt
 * @param {number} qpPerHalving
 * @param {number} aim
 * @param {number} qp Where to start.
 * @param {number} lowest
 */
export function qpForSize(sizeAt, qpPerHalving, aim, qp, lowest) {
  let tooLow;
  let highEnough;
  for (let attempt = 0; attempt < T.MOST_SURVEYS; attempt++) {
    const excess = Math.log2(sizeAt(qp) / Math.max(aim, 1));
    if (Math.abs(excess) <= Math.log2(1 + T.TOLERANCE)) return qp;
    if (excess > 0) tooLow = { qp, excess };
    else highEnough = { qp, excess };
    if (tooLow && highEnough) {
      const width = highEnough.qp - tooLow.qp;
      if (width < T.FINEST_QP_STEP) break;
      const share = tooLow.excess / (tooLow.excess - highEnough.excess);
      qp = tooLow.qp + width * clamp(share, T.BRACKET_MARGIN, 1 - T.BRACKET_MARGIN);
    } else if (highEnough ? qp <= lowest : qp >= T.HIGHEST_QP) {
      return qp;
    } else {
      qp = clamp(qp + qpPerHalving * excess * T.STRIDE_GROWTH ** attempt, lowest, T.HIGHEST_QP);
    }
  }
  return highEnough?.qp ?? qp;
}
