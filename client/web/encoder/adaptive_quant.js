/** A qp offset for each frame and block, from its lifetime so far. The twin of adaptive_quant.py. */

import { clamp, rint, sum } from "./numbers.js";
import { ADAPTIVE_QUANT as T, LAYOUT } from "./tuning.js";

/**
 * An index outside a line, reflected into it.
 * @param {number} at
 * @param {number} length
 */
function mirrored(at, length) {
  const period = 2 * length;
  const wrapped = (at % period + period) % period;
  return Math.min(wrapped, period - 1 - wrapped);
}

export class AdaptiveQuantiser {
  #space;
  #lifetimes;
  #doublings;
  #distortion;

  /** @param {import("./workspace.js").EncoderWorkspace} space */
  constructor(space) {
    this.#space = space;
    this.#lifetimes = new Float32Array(space.blockCount).fill(T.FIRST_LIFETIME);
    this.#distortion = new Int32Array(space.blockCount);
    this.#doublings = this.#doublingsOfLifetimes();
  }

  #doublingsOfLifetimes() {
    return this.#lifetimes.map((lifetime) => Math.log2(1 + lifetime));
  }

  /**
   * By a binomial filter, down and across.
   * @param {Float32Array} values
   */
  #blurred(values) {
    const { columns, rows } = this.#space;
    const reach = T.BLUR_REACH;
    const stride = columns + 2 * reach;
    const padded = new Float32Array(stride * (rows + 2 * reach)).map((_, i) => {
      const row = mirrored(Math.floor(i / stride) - reach, rows);
      return values[row * columns + mirrored(i % stride - reach, columns)];
    });
    for (let pass = 0; pass < 2 * reach; pass++) {
      for (const step of [stride, 1]) {
        for (let i = 0; i + step < padded.length; i++) padded[i] += padded[i + step];
      }
    }
    return values.map((_, i) =>
      padded[Math.floor(i / columns) * stride + i % columns] / 16 ** reach
    );
  }

  /**
   * @param {import("./gop.js").GopPosition} position
   * @param {boolean} changed
   * @returns {{frame: number, steps: Int8Array | null}}
   */
  offsets({ number, layer }, changed) {
    if (layer) return { frame: T.TIER_QPS[layer === 1 ? 1 : 2], steps: null };
    const start = number ? T.BASE_QP : T.KEY_QP;
    const strength = number ? T.BASE_STRENGTH : T.KEY_STRENGTH;
    const mean = Math.fround(sum(this.#doublings)) / this.#doublings.length;
    const frame = start - strength * mean;
    if (changed) return { frame, steps: null };
    const steps = Int8Array.from(this.#blurred(this.#doublings), (doublings) => {
      const step = rint(strength * (mean - doublings) / T.QP_PER_STEP_OFFSET);
      return clamp(step, LAYOUT.LOWEST_STEP_OFFSET, T.HIGHEST_STEP_OFFSET);
    });
    return { frame, steps: steps.some(Boolean) ? steps : null };
  }

  /**
   * Takes a base-layer frame that has been written.
   * @param {number} distance 0 for a key frame.
   * @param {boolean} cut
   */
  update(distance, cut) {
    if (cut) this.#lifetimes.fill(T.FIRST_LIFETIME);
    else if (distance) this.#followMotion(distance);
    this.#doublings = this.#doublingsOfLifetimes();
    this.#distortion = this.#space.stat("distortion");
  }

  /** @param {number} distance */
  #followMotion(distance) {
    const { columns, rows } = this.#space;
    const errors = this.#space.stat("inter_error");
    const [across, down] = this.#space.vectors();
    this.#lifetimes = this.#lifetimes.map((_, i, lifetimes) => {
      // From quarter pixels to the nearest whole block.
      const row = clamp(Math.floor(i / columns) + rint(down[i] / 64), 0, rows - 1);
      const column = clamp(i % columns + rint(across[i] / 64), 0, columns - 1);
      const origin = row * columns + column;
      const inherited = this.#distortion[origin] + T.LEAST_DISTORTION;
      const innovation = Math.max(errors[i] - inherited, 0);
      const share = inherited / (inherited + T.INNOVATION_WEIGHT * innovation);
      return Math.min(share * (lifetimes[origin] + distance), T.LONGEST_LIFETIME);
    });
  }
}
