/** Keeps the encoder within its frames' time. The twin of effort.py, for one thread. */

import { EFFORT as T } from "./tuning.js";

export class EffortControl {
  /** How many steps the encoder has eased off by. */
  level = 0;
  /** @type {number | null} */
  #windowStart = null;
  #busy = 0;
  #frames = 0;
  /** @type {number | null} */
  #roomySince = null;
  /** @type {number | null} */
  #steppedBack = null;
  #patience = T.FIRST_PATIENCE;

  /**
   * @param {number} seconds What a frame took, up to `now`.
   * @param {number} now
   * @param {number} levels How many there are.
   */
  update(seconds, now, levels) {
    if (this.#windowStart === null) {
      this.#windowStart = now;
      return;
    }
    this.#busy += seconds;
    this.#frames++;
    const elapsed = now - this.#windowStart;
    if (elapsed < T.WINDOW_SECONDS || this.#frames < T.FEWEST_FRAMES) return;
    this.#judge(this.#busy / elapsed, now);
    this.level = Math.min(this.level, levels - 1);
    this.#windowStart = now;
    this.#busy = 0;
    this.#frames = 0;
  }

  /**
   * @param {number} load
   * @param {number} now
   */
  #judge(load, now) {
    if (load * T.STEP_COST > T.ROOMY) {
      this.#roomySince = null;
      if (load > T.OVERLOADED) this.#relieve(now);
    } else if (this.level) {
      this.#roomySince ??= now;
      if (now - this.#roomySince < this.#patience) return;
      this.level--;
      this.#roomySince = null;
      this.#steppedBack = now;
    }
  }

  /** @param {number} now */
  #relieve(now) {
    if (this.#steppedBack !== null) {
      const tooSoon = now - this.#steppedBack < 2 * this.#patience;
      this.#patience = tooSoon
        ? Math.min(2 * this.#patience, T.LONGEST_PATIENCE)
        : T.FIRST_PATIENCE;
      this.#steppedBack = null;
    }
    this.level++;
  }
}
