/** Keeps the encoder within its frames' time. effort.py explains the constants. */

export const LADDER = ["realtime", "fast", "least effort"];

const WINDOW_SECONDS = 0.4;
const MIN_FRAMES = 4;
const OVERLOADED = 0.8;
const MAX_LOAD_AFTER_STEP = 0.65;
const STEP_COST = 1.7;
const FIRST_HOLD_OFF = 2;
const MAX_HOLD_OFF = 60;

export class EffortControl {
  /** How many steps the encoder has eased off by. */
  level = 0;
  /** @type {number | null} */
  #windowStart = null;
  #busy = 0;
  #frames = 0;
  /** @type {number | null} */
  #headroomSince = null;
  /** @type {number | null} */
  #steppedBack = null;
  #holdOff = FIRST_HOLD_OFF;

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
    if (elapsed < WINDOW_SECONDS || this.#frames < MIN_FRAMES) return;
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
    if (load * STEP_COST > MAX_LOAD_AFTER_STEP) {
      this.#headroomSince = null;
      if (load > OVERLOADED) this.#relieve(now);
    } else if (this.level) {
      this.#headroomSince ??= now;
      if (now - this.#headroomSince < this.#holdOff) return;
      this.level--;
      this.#headroomSince = null;
      this.#steppedBack = now;
    }
  }

  /** @param {number} now */
  #relieve(now) {
    if (this.#steppedBack !== null) {
      const tooSoon = now - this.#steppedBack < 2 * this.#holdOff;
      this.#holdOff = tooSoon ? Math.min(2 * this.#holdOff, MAX_HOLD_OFF) : FIRST_HOLD_OFF;
      this.#steppedBack = null;
    }
    this.level++;
  }
}
