/** GOP structure: when a key frame is due, and each frame's temporal layer. The twin of gop.py. */

import { GOP, LIVE } from "./tuning.js";

/**
 * @typedef {object} GopPosition
 * @property {number} number Frames since the key frame.
 * @property {number} phase Frames since the cycle of layers last started afresh.
 * @property {number} layer With three layers it is also the frame's tier in the qp cascade.
 * @property {number} secondsToKey
 * @property {number} time
 */

export class GopStructure {
  /** @type {GopPosition | null} */
  #last = null;
  #keyTime = 0;

  /**
   * @param {boolean} forceKey
   * @param {number} time
   * @param {number} fps
   * @returns {GopPosition}
   */
  begin(forceKey, time, fps) {
    const last = this.#last;
    let number = last ? last.number + 1 : 0;
    let phase = last ? last.phase + 1 : 0;
    let layer = GOP.TIERS[phase % GOP.TIERS.length];
    let age = time - this.#keyTime + GOP.CLOCK_SLACK;
    if (
      !last || forceKey || number === LIVE.MOST_GOP_FRAMES || (age >= GOP.KEY_SECONDS && !layer)
    ) {
      number =
        phase =
        layer =
        age =
          0;
    }
    const byCount = (LIVE.MOST_GOP_FRAMES - number) / fps;
    const byClock = Math.max(GOP.KEY_SECONDS - age, 0);
    return { number, phase, layer, secondsToKey: Math.min(byCount, byClock), time };
  }

  /** @param {GopPosition} position */
  end(position) {
    this.#last = position;
    if (!position.number) this.#keyTime = position.time;
  }
}
