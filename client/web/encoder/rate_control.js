/**
 * One-pass rate control by a leaky bucket, with backlogs in seconds. rate_control.py explains the
 * method and the constants.
 */

import { LAYERS } from "./gop.js";

/** @typedef {import("./gop.js").GopPosition} GopPosition */
/** @typedef {{qp: number, target: number, cap: number, minQp: number}} FrameBudget */

const MAX_QP = 75;
const QP_PER_HALVING = 5.5;
const QP_AT_ONE_BIT_PER_PIXEL = 14;
const TARGET_SHARE = 0.92;
const NEW_SCENE_EXCESS = 1.15;
const BACKLOG = { usual: 0.42, max: 0.59, firstFrame: 0.32, cut: 0.39, maxDebt: 2 };
const SETPOINT = { usual: 0.05, max: 0.25, idleMemory: 10 };
const DRAIN_SECONDS = { min: 0.3, usual: 1.2 };
const SHARE = { min: 0.4, max: 2 };
const QP_CHANGE = { gain: 0.6, maxFall: 4, maxRise: 3 };
const COMPLEXITY = { weight: 0.5, maxJump: 4 };

/** @type {(value: number, low: number, high: number) => number} */
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** @type {(budget: FrameBudget, cap: number) => FrameBudget} */
const limited = (budget, cap) => ({
  ...budget,
  target: Math.min(budget.target, TARGET_SHARE * cap),
  cap: Math.min(budget.cap, cap),
});

export class RateControl {
  /** No frame's target size is larger. */
  burstBytes = Infinity;
  #bitrate = 0;
  #fps = 0;
  #backlog = 0;
  #idle = 0;
  /** @type {Map<number, number>} By layer: a frame's bytes at qp 0. */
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
   * @param {number} minQp
   */
  #within(seconds, qp, minQp) {
    const cap = this.#bytes(Math.max(BACKLOG.max - this.#backlog, 1 / this.#fps));
    const target = Math.min(this.#bytes(seconds), this.burstBytes);
    return limited({ qp, target, cap, minQp }, cap);
  }

  /** @param {number} qp */
  changeBudget(qp) {
    return this.#within(Infinity, qp, qp);
  }

  /**
   * @param {number} seconds
   * @param {number} qp
   * @param {number} minQp
   */
  #newSceneBudget(seconds, qp, minQp) {
    const budget = this.#within(Math.max(seconds, 1 / this.#fps), qp, minQp);
    return limited(budget, NEW_SCENE_EXCESS * budget.target);
  }

  /**
   * @param {number} size At the old scene's qp.
   * @param {number} qp
   * @param {number} minQp
   */
  cutBudget(size, qp, minQp) {
    return this.#newSceneBudget(Math.max(BACKLOG.cut, size / this.#bytes(1)), qp, minQp);
  }

  /**
   * Call it once for each frame.
   * @param {GopPosition} position
   * @param {number} pixels
   * @param {number} minQp
   */
  budget(position, pixels, minQp) {
    if (this.#qp === null) {
      const bitsPerPixel = this.#bitrate / this.#fps / pixels;
      const guess = QP_AT_ONE_BIT_PER_PIXEL - QP_PER_HALVING * Math.log2(bitsPerPixel);
      return this.#newSceneBudget(BACKLOG.firstFrame, clamp(guess, minQp, 51), minQp);
    }
    let seconds = Infinity;
    if (position.number) {
      const frames = position.layer ? 1 : LAYERS.length;
      seconds = Math.max(BACKLOG.usual - this.#backlog, frames / this.#fps);
      if (!position.layer && this.#complexity.has(0)) {
        this.#qp += this.#qpChange(this.#qp, position.secondsToKey);
      }
    }
    this.#qp = clamp(this.#qp, minQp, MAX_QP);
    return this.#within(seconds, this.#qp, this.#qp);
  }

  /**
   * @param {number} qp
   * @param {number} secondsToKey
   */
  #qpChange(qp, secondsToKey) {
    const cycleSeconds = LAYERS.length / this.#fps;
    const shortest = Math.max(DRAIN_SECONDS.min, cycleSeconds);
    const drain = Math.max(Math.min(DRAIN_SECONDS.usual, secondsToKey), shortest);
    const usualSetpoint = Math.min(SETPOINT.usual + this.#idle / 2, SETPOINT.max);
    const setpoint = usualSetpoint * Math.min(secondsToKey, 1);
    const share = clamp(1 - (this.#backlog - setpoint) / drain, SHARE.min, SHARE.max);
    const complexity = LAYERS.reduce((sum, layer) => sum + (this.#complexity.get(layer) ?? 0), 0);
    const wanted = QP_PER_HALVING * Math.log2(complexity / this.#bytes(share * cycleSeconds));
    return clamp((wanted - qp) * QP_CHANGE.gain, -QP_CHANGE.maxFall, QP_CHANGE.maxRise);
  }

  /**
   * @param {GopPosition} position
   * @param {number} size
   * @param {number} qp
   * @param {boolean} cut
   */
  update(position, size, qp, cut) {
    const level = this.#backlog + size / this.#bytes(1) - 1 / this.#fps;
    this.#backlog = clamp(level, 0, BACKLOG.maxDebt);
    const remembered = this.#idle * Math.exp(-1 / (SETPOINT.idleMemory * this.#fps));
    this.#idle = Math.min(remembered + Math.max(-level, 0), 2 * SETPOINT.max);
    if (this.#qp === null || cut) this.#qp = qp;
    if (!position.layer) this.#qp = Math.max(this.#qp, qp);
    if (cut) {
      this.#complexity.clear();
    } else if (position.number) {
      const complexity = size * 2 ** (qp / QP_PER_HALVING);
      const before = this.#complexity.get(position.layer) ?? complexity;
      const ratio = Math.min(complexity / before, COMPLEXITY.maxJump);
      this.#complexity.set(position.layer, before * ratio ** COMPLEXITY.weight);
    }
  }
}
