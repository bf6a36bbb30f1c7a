/** The encoder's WebAssembly memory: what goes in to the kernels, and what comes out. */

import { yuvWeights } from "../colour.js";
import { ALONE, Workspace } from "../workspace.js";
import { sum } from "./numbers.js";
import { ENTROPY, LAYOUT, RECORDS } from "./tuning.js";

/**
 * A picture message of the protocol, in the format "i420", "nv12" or "rgba".
 * @typedef {object} Picture
 * @property {string} format
 * @property {Uint8Array} data
 * @property {number} width
 * @property {number} height
 * @property {number} timestamp
 * @property {string} [matrix]
 * @property {boolean} [full_range]
 */

/**
 * What all of a stream's workspaces are made from.
 * @typedef {object} Codec
 * @property {WebAssembly.Module} module
 * @property {import("../dictionary.js").Dictionary} dictionary
 * @property {ArrayBufferView[]} tables
 */

const PARAMS_BYTES = 256; // room for a Params, or for a SizeEstimate

export class EncoderWorkspace extends Workspace {
  blockCount = this.columns * this.rows;
  source = this.take(384 * this.blockCount);
  #stepOffsets = this.take(this.blockCount);
  #stats = this.take(4 * RECORDS.BLOCK_STATS.length * this.blockCount);
  #record = this.take(PARAMS_BYTES);
  #weights = this.store(yuvWeights(this.sequence.colour));
  #sliceRoom = this.sequence.sliceRows * this.columns * ENTROPY.BYTES_PER_BLOCK;
  #slices = this.take(this.slices * this.#sliceRoom);
  #sliceSizes = this.take(4 * this.slices);

  /**
   * The kernels expect memory that starts as zeros, so each workspace has an instance of its own.
   * @param {Codec} codec
   * @param {import("../packet.js").SequenceHeader} sequence
   */
  constructor({ module, dictionary, tables }, sequence) {
    super(new WebAssembly.Instance(module).exports, sequence, dictionary);
    const terms = this.take(2 * this.blockCount * LAYOUT.BLOCK_TERMS * RECORDS.TERM_BYTES);
    const caches = this.take(this.blockCount * RECORDS.COST_CACHE_BYTES);
    const cursors = this.take(4 * this.rows);
    const buffers = [this.source, terms, this.#stepOffsets, caches, this.#stats, cursors];
    this.kernels.sc_set_encoder_buffers(this.context, ...buffers);
    this.kernels.sc_set_search_tables(this.context, ...tables.map((table) => this.store(table)));
  }

  /**
   * @param {string} kernel
   * @param {...(number | bigint)} rest
   */
  run(kernel, ...rest) {
    this.kernels[kernel](this.context, ALONE, ...rest);
  }

  /**
   * Makes a picture the source, halved in size `halvings` times.
   * @param {Picture} picture
   * @param {number} halvings
   */
  load({ format, data, width, height }, halvings) {
    const chromaWidth = Math.ceil(width / 2);
    const chromaBytes = chromaWidth * Math.ceil(height / 2);
    const converted = format === "rgba" ? width * height + 2 * chromaBytes : 0;
    new Uint8Array(this.memory(converted + data.length), this.end + converted).set(data);
    const y = this.end;
    const u = y + width * height;
    const step = format === "nv12" ? 2 : 1;
    const v = u + (step === 2 ? 1 : chromaBytes);
    if (converted) this.kernels.sc_to_yuv(this.#weights, y + converted, 4, width, height, y, u, v);
    const layouts = [[y, width, 1], [u, step * chromaWidth, step], [v, step * chromaWidth, step]];
    this.planes(this.source).forEach((to, plane) => {
      const inPlane = (/** @type {number} */ pixels) => plane ? Math.ceil(pixels / 2) : pixels;
      const size = [this.sequence.width, this.sequence.height].map(inPlane);
      const padded = [16 * this.columns, 16 * this.rows].map(inPlane);
      this.kernels.sc_load_plane(...layouts[plane], 2 ** halvings, ...size, to, ...padded);
    });
  }

  /** @param {Int8Array} steps */
  loadStepOffsets(steps) {
    new Int8Array(this.memory(0), this.#stepOffsets).set(steps);
  }

  /**
   * Fills the Params of kernels/cpu/browser_encoder.cpp.
   * @param {import("./cost_model.js").FrameParams} params
   * @param {number} tier
   * @param {number[][]} shifts
   */
  setParams({ luma, chroma, speed }, tier, shifts) {
    const memory = this.memory(0);
    const integers = new Int32Array(memory, this.#record, PARAMS_BYTES / 4).fill(0);
    const floats = new Float32Array(memory, this.#record);
    integers[0] = tier;
    new Int16Array(memory, this.#record + 4).set(shifts.flat());
    [luma, chroma, speed].flatMap(Object.entries).forEach(([name, value], i) => {
      const words = RECORDS.FLOAT_FIELDS.includes(name) ? floats : integers;
      words[1 + LAYOUT.SHIFTS + i] = value;
    });
    this.kernels.sc_set_params(this.context, this.#record);
  }

  /** @param {number} spacing */
  survey(spacing) {
    const totals = new BigInt64Array(this.memory(0), this.#record, 5).fill(0n);
    this.run("sc_estimate_size", spacing, this.#record);
    const [blocks, residualRate, motionRate, interError, variance] = Array.from(totals, Number);
    return { blocks, residualRate, motionRate, interError, variance };
  }

  /** The entropy-coded slices. They are valid until the next call. */
  write() {
    this.run("sc_write", this.#slices, BigInt(this.#sliceRoom), this.#sliceSizes, 0);
    const memory = this.memory(0);
    const sizes = new Int32Array(memory, this.#sliceSizes, this.slices);
    return Array.from(
      sizes,
      (size, i) => new Uint8Array(memory, this.#slices + i * this.#sliceRoom, size),
    );
  }

  /** @param {number} picture */
  luma(picture) {
    return new Uint8Array(this.memory(0), picture, 256 * this.blockCount);
  }

  /**
   * One field of every block's BlockStats.
   * @param {string} name
   */
  stat(name) {
    const fields = RECORDS.BLOCK_STATS;
    const records = new Int32Array(this.memory(0), this.#stats + 4 * fields.indexOf(name));
    const values = new Int32Array(this.blockCount);
    for (let i = 0; i < values.length; i++) values[i] = records[i * fields.length];
    return values;
  }

  /** @param {string} name As for `stat`. */
  total(name) {
    return sum(this.stat(name));
  }

  /** Each block's first vector: all their x, and all their y. */
  vectors() {
    const records = new Int16Array(this.memory(0), this.blocks + this.kernels.sc_block_vectors());
    const stride = this.kernels.sc_block_size() / 2;
    return [0, 1].map((axis) =>
      new Int16Array(this.blockCount).map((_, i) => records[i * stride + axis])
    );
  }
}
