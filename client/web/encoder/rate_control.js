/** One-pass rate control by a leaky bucket, with backlogs in seconds. The twin of rate_control.py. */

import { clamp, sum } from "./numbers.js";
import { FrameBudget } from "./size_model.js";
import { GOP, RATE_CONTROL as T, SIZE_MODEL } from "./tuning.js";

/** @typedef {import("./gop.js").GopPosition} GopPosition */

const { TIERS } = GOP;
const { HIGHEST_QP, QP_PER_HALVING } = SIZE_MODEL;

export class RateControl {
  /** No frame aims at more. */
  burstBytes = Infinity;
  #bitrate = 0;
  #fps = 0;
  #backlog = 0;
  #idle = 0;
  /** @type {Map<number, number>} By tier: a frame's bytes at qp 0. */
  #complexity = new Map();
  /** @type {number | null} */
  #qp = null;

  /**
   * @param {number} bitrate
   * @param {number} fps
   */
  retarget(bitrate, fps) {
    if (this.#qp !== null) {
      this.#qp += QP_PER_HALVING * Math.log2(this.#bitrate / this.#fps / (bitrate / fps));
    }
    this.#bitrate = bitrate;
    this.#fps = fps;
  }

  /** @param {number} seconds */
  #bytes(seconds) {
    return seconds * this.#bitrate / 8;
  }

  /**
   * @param {number} seconds
   * @param {number} qp
   * @param {number} lowestQp
   */
  #within(seconds, qp, lowestQp) {
    const cap = this.#bytes(Math.max(T.LARGEST_BACKLOG - this.#backlog, 1 / this.#fps));
    return new FrameBudget(qp, lowestQp, Math.min(this.#bytes(seconds), this.burstBytes), cap);
  }

  /** @param {number} qp */
  changeBudget(qp) {
    return this.#within(Infinity, qp, qp);
  }

  /**
   * @param {number} seconds
   * @param {number} qp
   * @param {number} lowestQp
   */
  #newSceneBudget(seconds, qp, lowestQp) {
    const { aim, cap } = this.#within(Math.max(seconds, 1 / this.#fps), qp, lowestQp);
    return new FrameBudget(qp, lowestQp, aim, Math.min(cap, T.NEW_SCENE_EXCESS * aim));
  }

  /**
   * @param {number} size At the old scene's qp.
   * @param {number} qp
   * @param {number} lowestQp
   */
  cutBudget(size, qp, lowestQp) {
    return this.#newSceneBudget(Math.max(T.CUT, size / this.#bytes(1)), qp, lowestQp);
  }

  /**
   * Call it once for each frame.
   * @param {GopPosition} position
   * @param {number} pixels
   * @param {number} lowestQp
   */
  budget(position, pixels, lowestQp) {
    if (this.#qp === null) {
      const bitsPerPixel = this.#bitrate / this.#fps / pixels;
      const guess = T.QP_AT_ONE_BIT_PER_PIXEL - QP_PER_HALVING * Math.log2(bitsPerPixel);
      return this.#newSceneBudget(T.FIRST_FRAME, clamp(guess, lowestQp, 51), lowestQp);
    }
    let seconds = Infinity;
    if (position.number) {
      const frames = position.layer ? 1 : TIERS.length;
      seconds = Math.max(T.USUAL_BACKLOG - this.#backlog, frames / this.#fps);
      if (!position.layer && this.#complexity.has(0)) {
        this.#qp += this.#qpChange(this.#qp, position.secondsToKey);
      }
    }
    this.#qp = clamp(this.#qp, lowestQp, HIGHEST_QP);
    return this.#within(seconds, this.#qp, this.#qp);
  }

  /**
   * @param {number} qp
   * @param {number} secondsToKey
   */
  #qpChange(qp, secondsToKey) {
    const cycleSeconds = TIERS.length / this.#fps;
    const shortest = Math.max(T.SHORTEST_DRAIN_SECONDS, cycleSeconds);
    const drain = Math.max(Math.min(T.DRAIN_SECONDS, secondsToKey), shortest);
    const usualSetpoint = Math.min(T.SETPOINT + this.#idle / 2, T.HIGHEST_SETPOINT);
    const setpoint = usualSetpoint * Math.min(secondsToKey, 1);
    const share = clamp(1 - (this.#backlog - setpoint) / drain, T.LEAST_SHARE, T.LARGEST_SHARE);
    const complexity = sum(TIERS.map((tier) => this.#complexity.get(tier) ?? 0));
    const wanted = QP_PER_HALVING * Math.log2(complexity / this.#bytes(share * cycleSeconds));
    return clamp((wanted - qp) * T.GAIN, -T.MOST_FALL, T.MOST_RISE);
  }

  /**
   * @param {GopPosition} position
   * @param {number} size
   * @param {number} qp
   * @param {boolean} cut
   */
  update(position, size, qp, cut) {
    const level = this.#backlog + size / this.#bytes(1) - 1 / this.#fps;
    this.#backlog = clamp(level, 0, T.LONGEST_DEBT);
    const remembered = this.#idle * Math.exp(-1 / (T.IDLE_MEMORY_SECONDS * this.#fps));
    this.#idle = Math.min(remembered + Math.max(-level, 0), 2 * T.HIGHEST_SETPOINT);
    if (this.#qp === null || cut) this.#qp = qp;
    if (!position.layer) this.#qp = Math.max(this.#qp, qp);
    if (cut) {
      this.#complexity.clear();
    } else if (position.number) {
      const complexity = size * 2 ** (qp / QP_PER_HALVING);
      const before = this.#complexity.get(position.layer) ?? complexity;
      const ratio = Math.min(complexity / before, T.LARGEST_COMPLEXITY_JUMP);
      this.#complexity.set(position.layer, before * ratio ** T.COMPLEXITY_WEIGHT);
    }
  }
}
