/** Tells a cut or a scroll from a frame's prediction error. The twin of scene_change.py. */

import { SCENE_CHANGE as T } from "./tuning.js";

/** @typedef {import("./frame_coder.js").Survey} Survey */

/** @param {Survey} survey */
export const isCut = (survey) => survey.interError > T.CUT_SHARE * survey.variance;

export class ChangeDetector {
  #coder;
  #error = 0;
  #distance = T.KEY_DISTANCE;

  /** @param {import("./frame_coder.js").FrameCoder} coder */
  constructor(coder) {
    this.#coder = coder;
  }

  hasChanged() {
    return this.#hasJumped(this.#coder.space.total("inter_error"), T.JUMP);
  }

  /** @param {Survey} survey */
  isSudden(survey) {
    const error = survey.interError * this.#coder.space.blockCount / survey.blocks;
    return this.#hasJumped(error, T.SUDDEN_JUMP);
  }

  /**
   * @param {number} error
   * @param {number} factor
   */
  #hasJumped(error, factor) {
    const { distance, space } = this.#coder;
    const expected = this.#error * Math.max(1, distance / this.#distance);
    return error > factor * expected + T.NOISE * space.blockCount;
  }

  /** For frames of the base layer. */
  update() {
    const { distance, space } = this.#coder;
    this.#distance = distance || T.KEY_DISTANCE;
    this.#error = distance
      ? space.total("inter_error")
      : Math.max(2 * space.total("distortion"), T.KEY_SHARE * space.total("variance"));
  }
}
