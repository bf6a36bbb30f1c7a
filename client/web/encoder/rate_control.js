/**
 * One-pass rate control by a leaky bucket, with backlogs in seconds. rate_control.py explains the
 * method and the constants.
 */

import { TIERS } from "./gop.js";

/** @typedef {import("./gop.js").GopPosition} GopPosition */
/** @typedef {{qp: number, target: number, cap: number, minQp: number, floor: number}} FrameBudget */

const MAX_QP = 75;
const QP_PER_HALVING = 5.5;
const QP_AT_ONE_BIT_PER_PIXEL = 14;
const TARGET_SHARE = 0.92;
const NEW_SCENE_EXCESS = 1.15;
const DELAY_MARGIN = 0.002;
const MAX_DEBT = 2;
// Each is a share of the longest delay, and a limit in seconds.
const USUAL_BACKLOG = [0.8, 0.27];
const NEW_SCENE = [0.9, 0.39];
const MAX_SETPOINT = [0.4, 0.12];
const SETPOINT = { usual: 0.05, idleMemory: 10 };
const STARVED_SHARE = 0.75;
const MARGIN = 1.5;
const FLOOR_QP_MARGIN = 3;
const DRAIN_SECONDS = { min: 0.3, usual: 1.2 };
const SHARE = { min: 0.4, max: 2 };
const QP_CHANGE = { gain: 0.6, maxFall: 8, maxRise: 3 };
const COMPLEXITY = { weight: 0.5, maxJump: 4 };

/** @type {(value: number, low: number, high: number) => number} */
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** @type {(budget: FrameBudget, cap: number) => FrameBudget} */
const limited = (budget, cap) => {
  const target = Math.min(budget.target, TARGET_SHARE * cap);
  return {
    ...budget,
    target,
    cap: Math.min(budget.cap, cap),
    floor: Math.min(budget.floor, target),
  };
};

export class RateControl {
  /** No frame's target size is larger. */
  burstBytes = Infinity;
  #bitrate = 0;
  #fps = 0;
  #backlog = 0;
  #idle = 0;
  /** @type {Map<number, number>} By tier: a frame's bytes at qp 0. */
  #complexity = new Map();
  /** @type {number | null} */
  #qp = null;
  #qpAge = 0;
  #isStarved = false;
  #maxDelay;

  /** @param {number} maxDelay */
  constructor(maxDelay) {
    this.#maxDelay = maxDelay;
  }

  /** @param {number[]} part */
  #partOfDelay([share, most]) {
    return Math.min(share * this.#maxDelay, most);
  }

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

  get #room() {
    return this.#bytes(Math.max(this.#maxDelay - DELAY_MARGIN - this.#backlog, 1 / this.#fps));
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
    const cap = this.#room;
    const target = Math.min(this.#bytes(seconds), this.burstBytes);
    return limited({ qp, target, cap, minQp, floor: 0 }, cap);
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
    const seconds = Math.max(this.#partOfDelay(NEW_SCENE), size / this.#bytes(1));
    this.#isStarved = this.#room < STARVED_SHARE * this.#bytes(seconds);
    return this.#newSceneBudget(seconds, qp, minQp);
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
      return this.#newSceneBudget(this.#partOfDelay(NEW_SCENE), clamp(guess, minQp, 51), minQp);
    }
    if (this.#isStarved && !position.tier) {
      const budget = this.#newSceneBudget(Infinity, this.#qp, minQp);
      this.#isStarved = false;
      this.#qp = null;
      return budget;
    }
    let seconds = Infinity;
    if (position.number) {
      const frames = position.tier ? 1 : TIERS.length;
      seconds = Math.max(this.#partOfDelay(USUAL_BACKLOG) - this.#backlog, frames / this.#fps);
      const isDue = !position.tier || this.#qpAge > TIERS.length;
      if (isDue && this.#complexity.has(0)) {
        this.#qpAge = 0;
        this.#qp += this.#qpChange(this.#qp, position.secondsToKey);
      }
    }
    this.#qp = clamp(this.#qp, minQp, MAX_QP);
    const budget = this.#within(seconds, this.#qp, this.#qp);
    if (!position.number || this.#qp < minQp + FLOOR_QP_MARGIN) return budget;
    return limited({ ...budget, floor: this.#floor(position.tier, this.#qp) }, budget.cap);
  }

  /** @param {number[]} tiers */
  #complexityOf(tiers) {
    return tiers.reduce((sum, tier) => sum + (this.#complexity.get(tier) ?? 0), 0);
  }

  /**
   * @param {number} tier
   * @param {number} qp
   */
  #floor(tier, qp) {
    if (tier) {
      const holdsCycle = this.#partOfDelay(USUAL_BACKLOG) > MARGIN * TIERS.length / this.#fps;
      return holdsCycle ? 0 : Math.max(this.#bytes(MARGIN / this.#fps - this.#backlog), 0);
    }
    const upper = this.#complexityOf(TIERS.slice(1)) * 2 ** (-qp / QP_PER_HALVING);
    return Math.max(this.#bytes(TIERS.length / this.#fps - this.#backlog) - upper, 0);
  }

  /**
   * @param {number} qp
   * @param {number} secondsToKey
   */
  #qpChange(qp, secondsToKey) {
    const cycleSeconds = TIERS.length / this.#fps;
    const shortest = Math.max(DRAIN_SECONDS.min, cycleSeconds);
    const drain = Math.max(Math.min(DRAIN_SECONDS.usual, secondsToKey), shortest);
    const usualSetpoint = Math.min(
      SETPOINT.usual + this.#idle / 2,
      this.#partOfDelay(MAX_SETPOINT),
    );
    const setpoint = usualSetpoint * Math.min(secondsToKey, 1);
    const share = clamp(1 - (this.#backlog - setpoint) / drain, SHARE.min, SHARE.max);
    const complexity = this.#complexityOf(TIERS);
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
    this.#backlog = clamp(level, 0, MAX_DEBT);
    this.#qpAge++;
    const remembered = this.#idle * Math.exp(-1 / (SETPOINT.idleMemory * this.#fps));
    this.#idle = Math.min(remembered + Math.max(-level, 0), 2 * this.#partOfDelay(MAX_SETPOINT));
    if (this.#qp === null || cut) this.#qp = qp;
    if (!position.tier) this.#qp = Math.max(this.#qp, qp);
    if (cut) {
      this.#complexity.clear();
    } else if (position.number) {
      const complexity = size * 2 ** (qp / QP_PER_HALVING);
      const before = this.#complexity.get(position.tier) ?? complexity;
      const ratio = Math.min(complexity / before, COMPLEXITY.maxJump);
      this.#complexity.set(position.tier, before * ratio ** COMPLEXITY.weight);
    }
  }
}
