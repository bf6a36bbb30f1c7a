/** GOP structure: when a key frame is due, and each frame's temporal layer. See gop.py. */

/** Each frame's layer in a cycle, which is also its tier in the qp cascade. */
export const LAYERS = [0, 2, 1, 2];
const KEY_SECONDS = 4;
const MAX_FRAMES = 2048; // half of what a server keeps of a GOP
const CLOCK_SLACK = 1e-6; // seconds; timestamps are rounded to this

/**
 * @typedef {object} GopPosition
 * @property {number} number Frames since the key frame.
 * @property {number} phase Frames since the cycle of layers last started afresh.
 * @property {number} layer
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
    const number = (last?.number ?? 0) + 1;
    const phase = (last?.phase ?? 0) + 1;
    const layer = LAYERS[phase % LAYERS.length];
    const secondsLeft = KEY_SECONDS - (time - this.#keyTime + CLOCK_SLACK);
    // A key frame that is due by the clock waits for the cycle of layers to come round.
    if (!last || forceKey || number === MAX_FRAMES || (secondsLeft <= 0 && !layer)) {
      return { number: 0, phase: 0, layer: 0, secondsToKey: KEY_SECONDS, time };
    }
    const secondsToKey = Math.min((MAX_FRAMES - number) / fps, Math.max(secondsLeft, 0));
    return { number, phase, layer, secondsToKey, time };
  }

  /** @param {GopPosition} position */
  end(position) {
    this.#last = position;
    if (!position.number) this.#keyTime = position.time;
  }
}
