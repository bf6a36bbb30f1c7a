/** Has the frame driver code frames of one size, and makes packets of its slices. */

import { yuvWeights } from "../codec/colour.js";
import { NEWEST_VERSION } from "../codec/formats.js";
import { Workspace } from "../codec/workspace.js";
import { packFrame } from "./packer.js";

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
/** @typedef {import("./gop.js").GopPosition} GopPosition */

/** The order is that of kernels/driver/presets.h. */
const PRESETS = ["quality", "realtime", "fast", "least effort"];
const SOLVERS = ["omp", "mpgbp"];
const NO_FOCUS = 0;

/** Call `load`, `begin` and `finish` for each frame. */
export class FrameCoder {
  #space;
  #source;
  #weights;
  #driver;
  #rateControl;
  /** @type {{check: number, microseconds: number}[]} By the driver's slot. */
  #chains = [];

  /**
   * The kernels expect memory that starts as zeros, so each coder has an instance of its own.
   * @param {WebAssembly.Module} module
   * @param {import("../codec/dictionary.js").Dictionary} dictionary
   * @param {{width: number, height: number, colour: number}} shape
   * @param {FrameCoder} [before] The stream's last coder, whose rate control this one carries on.
   */
  constructor(module, dictionary, shape, before) {
    const kernels = /** @type {any} */ (new WebAssembly.Instance(module).exports);
    this.shape = shape;
    const sequence = {
      ...shape,
      version: NEWEST_VERSION,
      sliceRows: kernels.sc_slice_rows(Math.ceil(shape.height / 16)),
      chromaOffset: kernels.sc_chroma_offset(),
      aspect: 1,
      dictionary: dictionary.id,
    };
    const space = this.#space = new Workspace(kernels, sequence, dictionary);
    this.#source = kernels.sc_equip_encoder(space.store(dictionary.atomRates));
    this.#weights = space.store(yuvWeights(shape.colour));
    this.#driver = kernels.sc_allocate(kernels.sc_encoder_size(space.columns, space.rows));
    kernels.sc_start_encoder(this.#driver, space.stages);
    const size = kernels.sc_rate_control_size();
    this.#rateControl = space.store(
      before ? before.#space.bytes(before.#rateControl, size) : new Uint8Array(size),
    );
  }

  /**
   * Takes a RateTarget of kernels/driver/rate_control.h, whose delay is not strict.
   * @param {Record<"qp" | "bitrate" | "fps" | "maxDelay" | "burstBytes", number>} target
   */
  retarget({ qp, bitrate, fps, maxDelay, burstBytes }) {
    this.#space.kernels.sc_retarget(this.#rateControl, qp, bitrate, fps, maxDelay, burstBytes, 0);
  }

  /**
   * Makes a picture the source, halved in size `halvings` times.
   * @param {Picture} picture
   * @param {number} halvings
   */
  load({ format, data, width, height }, halvings) {
    const { kernels, columns, rows } = this.#space;
    const chromaWidth = Math.ceil(width / 2);
    const chromaBytes = chromaWidth * Math.ceil(height / 2);
    const converted = format === "rgba" ? width * height + 2 * chromaBytes : 0;
    const y = kernels.sc_borrow(converted + data.length);
    this.#space.bytes(y + converted, data.length).set(data);
    const u = y + width * height;
    const step = format === "nv12" ? 2 : 1;
    const v = u + (step === 2 ? 1 : chromaBytes);
    if (converted) kernels.sc_to_yuv(this.#weights, y + converted, 4, width, height, y, u, v);
    const layouts = [[y, width, 1], [u, step * chromaWidth, step], [v, step * chromaWidth, step]];
    this.#space.planes(this.#source).forEach((to, plane) => {
      const inPlane = (/** @type {number} */ pixels) => plane ? Math.ceil(pixels / 2) : pixels;
      const size = [this.shape.width, this.shape.height].map(inPlane);
      const padded = [16 * columns, 16 * rows].map(inPlane);
      kernels.sc_load_plane(...layouts[plane], 2 ** halvings, ...size, to, ...padded);
    });
  }

  /** @param {number} line Of the source's luma. */
  sourceLine(line) {
    return this.#space.bytes(this.#source + line * 16 * this.#space.columns, this.shape.width);
  }

  /** The FrameResult of kernels/driver/encoder.cpp. */
  get result() {
    const { buffer } = this.#space.kernels.memory;
    const [distance, isChanged, , reference, recon, stepCode, hasStepOffsets] = new Int32Array(
      buffer,
      this.#driver,
      7,
    );
    return { distance, isChanged, reference, recon, stepCode, hasStepOffsets };
  }

  /**
   * @param {string} preset
   * @param {string} solver
   * @param {GopPosition} position
   */
  begin(preset, solver, { number, phase, layer, tier, secondsToKey }) {
    const { kernels } = this.#space;
    const effort = [kernels.sc_preset(PRESETS.indexOf(preset)), SOLVERS.indexOf(solver)];
    const place = [number, phase, layer, tier, secondsToKey];
    kernels.sc_begin_encoding(
      this.#driver,
      this.#rateControl,
      ...effort,
      NO_FOCUS,
      Infinity,
      ...place,
    );
  }

  /**
   * Returns the packet.
   * @param {GopPosition} position
   * @param {number} timestamp
   */
  finish({ number, layer }, timestamp) {
    const space = this.#space;
    const { kernels } = space;
    const chain = number ? this.#chains[this.result.reference] : { check: 0, microseconds: 0 };
    const microseconds = Math.round(timestamp * 1e6);
    const elapsed = microseconds - chain.microseconds;
    const header = { number, layer, elapsed, sequence: number ? null : space.sequence };
    const headerBytes = packFrame({ ...header, ...this.result }, [], 0).data.length;
    kernels.sc_finish_encoding(this.#driver, headerBytes);
    const slices = Array.from(
      space.sliceSizes,
      (size, i) => space.bytes(kernels.sc_slice(i), size),
    );
    const { data, check } = packFrame({ ...header, ...this.result }, slices, chain.check);
    this.#chains[this.result.recon] = { check, microseconds };
    return data;
  }
}
