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
/** @typedef {import("./rate_control.js").FrameBudget} FrameBudget */

/** The order is that of kernels/driver/presets.h. */
const PRESETS = ["quality", "realtime", "fast", "least effort"];
const SOLVERS = ["omp", "mpgbp"];
const NO_FOCUS = 0;

/** @param {FrameBudget} budget */
const fieldsOf = ({ qp, target, cap, minQp, floor }) => [qp, target, cap, minQp, floor];

/** Call `load`, `begin` and `finish` for each frame. */
export class FrameCoder {
  #space;
  #source;
  #weights;
  #driver;
  /** @type {{check: number, microseconds: number}[]} By the driver's slot. */
  #chains = [];

  /**
   * The kernels expect memory that starts as zeros, so each coder has an instance of its own.
   * @param {WebAssembly.Module} module
   * @param {import("../codec/dictionary.js").Dictionary} dictionary
   * @param {{width: number, height: number, colour: number}} shape
   */
  constructor(module, dictionary, shape) {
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
    const [distance, isChanged, isCut, isNewScene, reference, recon, stepCode, hasStepOffsets] =
      new Int32Array(buffer, this.#driver, 8);
    const [qp, size] = new Float64Array(buffer, this.#driver + 32, 2);
    const picture = { isChanged, isCut, isNewScene };
    return { ...picture, distance, reference, recon, stepCode, hasStepOffsets, qp, size };
  }

  /**
   * @param {string} preset
   * @param {string} solver
   * @param {GopPosition} position
   * @param {FrameBudget} budget
   */
  begin(preset, solver, { number, phase, layer, tier }, budget) {
    const { kernels } = this.#space;
    const effort = [kernels.sc_preset(PRESETS.indexOf(preset)), SOLVERS.indexOf(solver)];
    const place = [number, phase, layer, tier];
    kernels.sc_begin_encoding(this.#driver, ...effort, NO_FOCUS, ...place, ...fieldsOf(budget));
  }

  /**
   * Returns the packet.
   * @param {GopPosition} position
   * @param {number} timestamp
   * @param {FrameBudget} budget
   */
  finish({ number, layer }, timestamp, budget) {
    const space = this.#space;
    const { kernels } = space;
    const chain = number ? this.#chains[this.result.reference] : { check: 0, microseconds: 0 };
    const microseconds = Math.round(timestamp * 1e6);
    const elapsed = microseconds - chain.microseconds;
    const header = { number, layer, elapsed, sequence: number ? null : space.sequence };
    const headerBytes = packFrame({ ...header, ...this.result }, [], 0).data.length;
    kernels.sc_finish_encoding(this.#driver, headerBytes, Infinity, ...fieldsOf(budget));
    const slices = Array.from(
      space.sliceSizes,
      (size, i) => space.bytes(kernels.sc_slice(i), size),
    );
    const { data, check } = packFrame({ ...header, ...this.result }, slices, chain.check);
    this.#chains[this.result.recon] = { check, microseconds };
    return data;
  }
}
