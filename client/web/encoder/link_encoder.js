/** Suits the encoder to the link and to the device: by bit rate and effort first, then by size. */

import { EffortControl, LADDER } from "./effort.js";
import { halvingsFor, maxHalvings } from "./scaling.js";
/**
 * @typedef {object} Job
 * @property {import("./frame_coder.js").Picture} picture
 * @property {number} time When it was captured, in seconds on a steady clock.
 * @property {number} sourceFps
 * @property {number} linkBitrate
 * @property {boolean} [needsLayers]
 * @property {boolean} keepsSize For text, which is better sharp and slow than small.
 */

export class LinkEncoder {
  #encoder;
  #presets;
  #clock;
  #effort = new EffortControl();
  #linkHalvings = 0;

  /**
   * @param {import("./live.js").LiveEncoder} encoder
   * @param {boolean} presetNamed If so, a slow device keeps the preset.
   * @param {() => number} clock In seconds.
   */
  constructor(encoder, presetNamed, clock) {
    this.#encoder = encoder;
    this.#presets = presetNamed ? LADDER.map(() => encoder.preset) : LADDER;
    this.#clock = clock;
  }

  /** @param {Job} job */
  encode({ picture, time, sourceFps, linkBitrate, keepsSize, needsLayers = true }) {
    const began = this.#clock();
    const most = keepsSize ? 0 : maxHalvings(picture);
    // Half the size at the first preset is about one step easier than the last preset.
    const { level } = this.#effort;
    const deviceHalvings = Math.floor(level / LADDER.length);
    this.#linkHalvings = halvingsFor(linkBitrate, picture, sourceFps, this.#linkHalvings);
    const halvings = Math.min(Math.max(deviceHalvings, this.#linkHalvings), most);
    this.#encoder.preset = this.#presets[level % LADDER.length];
    this.#encoder.linkBitrate = linkBitrate;
    this.#encoder.needsLayers = needsLayers;
    const packet = this.#encoder.encode(picture, time, halvings);
    const now = this.#clock();
    this.#effort.update(now - began, now, LADDER.length * (most + 1));
    return packet;
  }
}
