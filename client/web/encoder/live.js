/** How a live stream is encoded. live.py explains the constants. */

import { FrameCoder } from "./frame_coder.js";
import { GopStructure } from "./gop.js";

/** @typedef {import("./frame_coder.js").Picture} Picture */

/**
 * The settings in the server's welcome.
 * @typedef {object} Quality
 * @property {number | null} qp
 * @property {number | null} bitrate
 * @property {string} preset
 * @property {string} solver
 * @property {number} [maxDelay]
 */

const DEFAULT_QP = 27;
const CEILING = { perPixel: 2e6 / (1280 * 720 * 30), min: 100e3 };
const MIN_BITRATE = 1000;
const BURST = { seconds: 0.15, minBytes: 40_000 };
const FPS = { first: 30, min: 0.1, max: 240, tolerance: 0.04 };
const REST = { qp: 14, seconds: 0.3, lineSpacing: 4, share: 0.005 };
const MAX_GOP_BYTES = 32 << 20;
const MAX_PLAIN_FRAMES = 30;
const DEFAULT_MAX_DELAY = 0.3;

class FrameRate {
  /** What to plan with. It ignores jitter. */
  fps = FPS.first;
  /** @type {number | null} */
  #windowStart = null;
  #count = 0;

  /** @param {number} now */
  tick(now) {
    if (this.#windowStart === null) {
      this.#windowStart = now;
      return;
    }
    this.#count++;
    if (now - this.#windowStart < 1) return;
    const measured = Math.min(Math.max(this.#count / (now - this.#windowStart), FPS.min), FPS.max);
    if (Math.abs(measured / this.fps - 1) > FPS.tolerance) this.fps = measured;
    this.#windowStart = now;
    this.#count = 0;
  }
}

/**
 * @param {Uint8Array} a At least as long as `b`.
 * @param {Uint8Array} b
 */
function differences(a, b) {
  let count = 0;
  for (let i = 0; i < b.length; i++) if (a[i] !== b[i]) count++;
  return count;
}

class RestDetector {
  #samples = new Uint8Array();
  #since = 0;

  /**
   * @param {FrameCoder} coder
   * @param {number} now
   */
  isAtRest(coder, now) {
    const { width, height } = coder.shape;
    const lines = Math.ceil(height / REST.lineSpacing);
    const allowed = REST.share * lines * width;
    let changed = 0;
    if (this.#samples.length !== lines * width) {
      this.#samples = new Uint8Array(lines * width);
      changed = Infinity;
    }
    for (let line = 0; line < lines; line++) {
      const before = this.#samples.subarray(line * width);
      const after = coder.sourceLine(line * REST.lineSpacing);
      if (changed <= allowed) changed += differences(before, after);
      before.set(after);
    }
    if (changed > allowed) this.#since = now;
    return now - this.#since >= REST.seconds;
  }
}

export class LiveEncoder {
  /** A second ceiling, for what the link can carry. */
  linkBitrate = Infinity;
  /** Whether anyone needs temporal layers, and a key frame every few seconds. */
  needsLayers = true;
  #module;
  #dictionary;
  #quality;
  #rate = new FrameRate();
  #rest;
  #gop = new GopStructure();
  #gopBytes = 0;
  #plainFrames = 0;
  /** @type {FrameCoder | undefined} */
  #coder;

  /**
   * @param {WebAssembly.Module} module
   * @param {import("../codec/dictionary.js").Dictionary} dictionary
   * @param {Quality} quality
   */
  constructor(module, dictionary, quality) {
    this.#module = module;
    this.#dictionary = dictionary;
    this.#quality = quality;
    this.#rest = quality.qp === null && !quality.bitrate ? new RestDetector() : null;
    this.preset = quality.preset;
  }

  /**
   * @param {Picture} picture
   * @param {number} halvings
   */
  #coderFor({ width, height, matrix, full_range }, halvings) {
    const colour = 2 * Number(matrix === "bt709") + Number(full_range ?? false);
    const shape = { width: width >> halvings, height: height >> halvings, colour };
    const last = this.#coder;
    if (last && JSON.stringify(shape) === JSON.stringify(last.shape)) return last;
    return new FrameCoder(this.#module, this.#dictionary, shape, last);
  }

  /**
   * @param {FrameCoder} coder With the picture loaded.
   * @param {number} time
   */
  #retarget(coder, time) {
    const { fps } = this.#rate;
    const pixels = coder.shape.width * coder.shape.height;
    const ceiling = this.#quality.bitrate || Math.max(CEILING.perPixel * pixels * fps, CEILING.min);
    let qp = this.#quality.qp ?? 0;
    if (this.#rest) qp = this.#rest.isAtRest(coder, time) ? REST.qp : DEFAULT_QP;
    coder.retarget({
      qp,
      bitrate: Math.max(Math.min(ceiling, this.linkBitrate), MIN_BITRATE),
      fps,
      maxDelay: this.#quality.maxDelay ?? DEFAULT_MAX_DELAY,
      burstBytes: Math.max(BURST.seconds * this.linkBitrate / 8, BURST.minBytes),
    });
  }

  /**
   * @param {Picture} picture
   * @param {number} time In seconds, on a steady clock.
   * @param {number} halvings How often to halve the picture's size.
   */
  encode(picture, time, halvings = 0) {
    const coder = this.#coderFor(picture, halvings);
    const owesKey = this.needsLayers && this.#plainFrames > MAX_PLAIN_FRAMES;
    const needsKey = coder !== this.#coder || owesKey || this.#gopBytes > MAX_GOP_BYTES;
    this.#coder = coder;
    coder.load(picture, halvings);
    this.#rate.tick(time);
    this.#retarget(coder, time);

    let position = this.#gop.begin(needsKey, time, this.#rate.fps, this.needsLayers);
    coder.begin(this.preset, this.#quality.solver, position);
    if (coder.result.isChanged) position = { ...position, phase: 0, layer: 0, tier: 0 };
    const packet = coder.finish(position, picture.timestamp);
    this.#gop.end(position);
    this.#gopBytes = packet.length + (position.number ? this.#gopBytes : 0);
    this.#plainFrames = position.number ? this.#plainFrames + Number(!this.needsLayers) : 0;
    return packet;
  }
}
