/** Codes one frame: runs the kernels' stages in order. The twin of frame_coder.py. */

import { clamp, rint } from "./numbers.js";
import { packFrame } from "./packer.js";
import { findShifts } from "./scroll.js";
import { FRAME_CODER as T } from "./tuning.js";

/** @typedef {import("./cost_model.js").FrameParams} FrameParams */
/** @typedef {import("./workspace.js").EncoderWorkspace} EncoderWorkspace */
/** @typedef {ReturnType<EncoderWorkspace["survey"]>} Survey */
/** @typedef {ReturnType<typeof packFrame>} CodedFrame */
/** @typedef {{number: number, picture: number, check: number, microseconds: number}} Reference */

/** @param {number} height */
export function sliceRowsFor(height) {
  const rows = Math.ceil(height / 16);
  if (rows <= T.ONE_SLICE_ROWS) return rows;
  return Math.ceil(rows / (2 * Math.ceil(rows / T.SLICE_PAIR_ROWS)));
}

export class FrameCoder {
  /** Frames back to the reference; 0 in a key frame. */
  distance = 0;
  /** @type {Reference[]} By temporal layer. */
  #references = [];
  #reference = { number: 0, picture: 0, check: 0, microseconds: 0 };
  #frame = { number: 0, layer: 0, picture: 0, microseconds: 0, hasStepOffsets: false };
  /** @type {number[][]} */
  #shifts = [];
  #stepCode = 0;
  #searchedDistance = 1;

  /** @param {EncoderWorkspace} space */
  constructor(space) {
    this.space = space;
  }

  /**
   * @param {import("./gop.js").GopPosition} position
   * @param {number} timestamp
   * @param {Int8Array | null} stepOffsets
   * @param {boolean} changed Whether to look for a scroll.
   */
  begin({ number, layer }, timestamp, stepOffsets, changed) {
    const { space } = this;
    const picture = space.freePicture(this.#references);
    const lower = number ? this.#references.slice(0, Math.max(layer, 1)).findLast(Boolean) : null;
    this.#reference = lower ?? { number: 0, picture, check: 0, microseconds: 0 };
    this.distance = number - this.#reference.number;
    const microseconds = rint(timestamp * 1e6);
    this.#frame = { number, layer, picture, microseconds, hasStepOffsets: Boolean(stepOffsets) };
    if (stepOffsets) space.loadStepOffsets(stepOffsets);
    const [source, reference] = [space.source, this.#reference.picture].map((at) => space.luma(at));
    this.#shifts = changed ? findShifts(source, reference, 16 * space.columns) : [];
  }

  /** @param {FrameParams} params */
  #use(params) {
    const { layer, hasStepOffsets, picture } = this.#frame;
    const steps = [params.luma.step, params.chroma.step];
    const pictures = [this.#reference.picture, picture];
    this.space.kernels.sc_set_frame(params.key, layer, hasStepOffsets, ...steps, ...pictures);
    this.space.setParams(params, layer, this.#shifts);
    this.#stepCode = params.stepCode;
  }

  /**
   * @param {FrameParams} params
   * @param {import("./cost_model.js").Preset} preset
   */
  search(params, preset) {
    const { space } = this;
    this.#use(params);
    space.kernels.sc_set_motion_scale(space.context, this.distance / this.#searchedDistance);
    this.#searchedDistance = this.distance;
    for (const parity of [0, 1]) space.run("sc_search", parity);
    for (let pass = 0; pass < preset.merge_passes; pass++) space.run("sc_refine_merge", pass % 2);
    for (const size of preset.superblocks) {
      for (const parity of [0, 1]) space.run("sc_merge_superblocks", size, parity);
    }
  }

  /** @param {FrameParams} params */
  survey(params) {
    this.#use(params);
    const spacing = 2 ** Math.floor(Math.log2(this.space.blockCount / T.SURVEYED_BLOCKS));
    return this.space.survey(clamp(spacing, 1, T.WIDEST_SURVEY_SPACING));
  }

  /** @param {FrameParams} params */
  codeInter(params) {
    this.#use(params);
    if (!params.key) this.space.run("sc_code_inter");
  }

  finish() {
    const { space, distance } = this;
    space.run("sc_code_intra");
    space.run("sc_deblock");
    space.kernels.sc_deblock_slice_edges(space.context);
    space.run("sc_find_corrections", 1);
    space.kernels.sc_choose_gains(space.context);
    space.run("sc_apply_corrections");
    const header = {
      ...this.#frame,
      distance,
      stepCode: this.#stepCode,
      elapsed: this.#frame.microseconds - this.#reference.microseconds,
      sequence: distance ? null : space.sequence,
    };
    return packFrame(header, space.write(), this.#reference.check);
  }

  /**
   * Makes the frame, as it was last coded, a reference.
   * @param {CodedFrame} coded
   */
  keep({ check }) {
    this.#references.length = this.#frame.layer;
    this.#references[this.#frame.layer] = { ...this.#frame, check };
  }
}
