/** GOP structure: when a key frame is due, and each frame's temporal layer. See gop.py. */

/** Each frame's tier in a cycle of the qp cascade. With layers, it is also the frame's layer. */
export const TIERS = [0, 2, 1, 2];
const KEY_SECONDS = 4;
const MAX_FRAMES = 2048; // half of what a server keeps of a GOP
const CLOCK_SLACK = 1e-6; // seconds; timestamps are rounded to this

/**
 * @typedef {object} GopPosition
 * @property {number} number Frames since the key frame.
 * @property {number} phase Frames since the cycle of layers last started afresh.
 * @property {number} layer
 * @property {number} tier
 * @property {number} secondsToKey
 * @property {number} time
 */

export class GopStructure {
  /** @type {GopPosition | null} */
  #last = null;
  #keyTime = 0;
  #hasLayers = true;

  /**
   * @param {boolean} forceKey
   * @param {number} time
   * @param {number} fps
   * @param {boolean} wantsLayers If not, later cycles have one layer, and the clock makes no keys.
   * @returns {GopPosition}
   */
  begin(forceKey, time, fps, wantsLayers) {
    const last = this.#last;
    const number = (last?.number ?? 0) + 1;
    const phase = (last?.phase ?? 0) + 1;
    const tier = TIERS[phase % TIERS.length];
    if (!last || forceKey || !tier) this.#hasLayers = wantsLayers;
    const layer = this.#hasLayers ? tier : 0;
    const keySeconds = wantsLayers ? KEY_SECONDS : Infinity;
    const secondsLeft = keySeconds - (time - this.#keyTime + CLOCK_SLACK);
    // A key frame that is due by the clock waits for the cycle of layers to come round.
    if (!last || forceKey || number === MAX_FRAMES || (secondsLeft <= 0 && !layer)) {
      const secondsToKey = Math.min(MAX_FRAMES / fps, keySeconds);
      return { number: 0, phase: 0, layer: 0, tier: 0, secondsToKey, time };
    }
    const secondsToKey = Math.min((MAX_FRAMES - number) / fps, Math.max(secondsLeft, 0));
    return { number, phase, layer, tier, secondsToKey, time };
  }

  /** @param {GopPosition} position */
  end(position) {
    this.#last = position;
    if (!position.number) this.#keyTime = position.time;
  }
}
