/** How a live stream is encoded. The twin of live.py. */

import { KEY } from "../packet.js";
import { sliceRowsFor } from "./frame_coder.js";
import { clamp } from "./numbers.js";
import { RateControl } from "./rate_control.js";
import { StreamEncoder } from "./stream_encoder.js";
import { searchTables } from "./tables.js";
import { CONFIG, COST_MODEL, LAYOUT, LIVE as T, PRESETS } from "./tuning.js";
import { EncoderWorkspace } from "./workspace.js";

/** @typedef {import("./workspace.js").Picture} Picture */

/**
 * The `options` of the server's welcome.
 * @typedef {object} Quality
 * @property {number | null} qp
 * @property {number | null} bitrate
 * @property {keyof typeof PRESETS} preset
 * @property {string} solver
 */

export const FORMAT_VERSION = 2;

class FrameRate {
  fps = T.FIRST_FPS;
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
    this.fps = clamp(this.#count / (now - this.#windowStart), T.LOWEST_FPS, T.HIGHEST_FPS);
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
   * @param {EncoderWorkspace} space
   * @param {number} now
   */
  isAtRest(space, now) {
    const { width, height } = space.sequence;
    const lines = Math.ceil(height / T.REST_LINE_SPACING);
    const allowed = T.REST_SHARE * lines * width;
    let changed = 0;
    if (this.#samples.length !== lines * width) {
      this.#samples = new Uint8Array(lines * width);
      changed = Infinity;
    }
    const luma = space.luma(space.source);
    for (let line = 0; line < lines; line++) {
      const before = this.#samples.subarray(line * width);
      const after = luma.subarray(line * T.REST_LINE_SPACING * 16 * space.columns).subarray(
        0,
        width,
      );
      if (changed <= allowed) changed += differences(before, after);
      before.set(after);
    }
    if (changed > allowed) this.#since = now;
    return now - this.#since >= T.REST_SECONDS;
  }
}

export class LiveEncoder {
  /** A second ceiling, for what the link can carry. */
  linkBitrate = Infinity;
  #codec;
  #quality;
  #rate = new FrameRate();
  #fps = T.FIRST_FPS;
  #rest;
  #rateControl = new RateControl();
  /** @type {StreamEncoder | undefined} */
  #encoder;
  #gopBytes = 0;

  /**
   * @param {WebAssembly.Module} module
   * @param {import("../dictionary.js").Dictionary} dictionary
   * @param {Quality} quality
   */
  constructor(module, dictionary, quality) {
    this.#codec = { module, dictionary, tables: searchTables(dictionary) };
    this.#quality = quality;
    this.#rest = quality.qp === null && !quality.bitrate ? new RestDetector() : null;
    this.preset = PRESETS[quality.preset];
  }

  /**
   * @param {Picture} picture
   * @param {number} halvings
   */
  #encoderFor({ width, height, matrix, full_range }, halvings) {
    const sequence = {
      version: FORMAT_VERSION,
      width: width >> halvings,
      height: height >> halvings,
      sliceRows: sliceRowsFor(height >> halvings),
      chromaOffset: COST_MODEL.CHROMA_OFFSET,
      colour: 2 * Number(matrix === "bt709") + Number(full_range ?? false),
      aspect: 1,
      dictionary: this.#codec.dictionary.id,
    };
    const last = this.#encoder;
    if (last && JSON.stringify(sequence) === JSON.stringify(last.space.sequence)) return last;
    return new StreamEncoder(new EncoderWorkspace(this.#codec, sequence), this.#rateControl, last);
  }

  /**
   * @param {Picture} picture
   * @param {number} time In seconds, on a steady clock.
   * @param {number} halvings How often to halve the picture's size.
   */
  encode(picture, time, halvings = 0) {
    const encoder = this.#encoder = this.#encoderFor(picture, halvings);
    const { space } = encoder;
    space.load(picture, halvings);
    this.#rate.tick(time);
    if (Math.abs(this.#rate.fps / this.#fps - 1) > T.FPS_TOLERANCE) this.#fps = this.#rate.fps;
    const fps = this.#fps;
    const pixels = space.sequence.width * space.sequence.height;
    const ceiling = this.#quality.bitrate || Math.max(T.CEILING * pixels * fps, T.LOWEST_CEILING);
    this.#rateControl.retarget(
      Math.max(Math.min(ceiling, this.linkBitrate), T.LOWEST_BITRATE),
      fps,
    );
    const burstBytes = T.BURST_SECONDS * this.linkBitrate / 8;
    this.#rateControl.burstBytes = Math.max(burstBytes, T.LEAST_BURST_BYTES);
    let lowestQp = this.#quality.qp ?? 0;
    if (this.#rest) lowestQp = this.#rest.isAtRest(space, time) ? T.REST_QP : CONFIG.DEFAULT_QP;
    const packet = encoder.encode({
      preset: this.preset,
      solver: LAYOUT.SOLVERS.indexOf(this.#quality.solver),
      lowestQp,
      fps,
      timestamp: picture.timestamp,
      time,
      key: this.#gopBytes > T.MOST_GOP_BYTES,
    });
    this.#gopBytes = packet.length + (packet[0] & KEY ? 0 : this.#gopBytes);
    return packet;
  }
}
