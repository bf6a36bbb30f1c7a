/**
 * Takes each frame through GOP structure, rate control, the cost model and the frame coder.
 * The twin of stream_encoder.py, for a live stream: three layers, format 2 and a bit rate.
 */

import { AdaptiveQuantiser } from "./adaptive_quant.js";
import { frameParams } from "./cost_model.js";
import { FrameCoder } from "./frame_coder.js";
import { FrameFitter } from "./frame_fitter.js";
import { GopStructure } from "./gop.js";
import { rint } from "./numbers.js";
import { ChangeDetector, isCut } from "./scene_change.js";
import { SizeModel } from "./size_model.js";
import { GOP, STREAM_ENCODER as T } from "./tuning.js";

/** @typedef {import("./gop.js").GopPosition} GopPosition */

/**
 * @typedef {object} FrameSettings
 * @property {import("./cost_model.js").Preset} preset
 * @property {number} solver
 * @property {number} lowestQp
 * @property {number} fps
 * @property {number} timestamp
 * @property {number} time On a steady clock.
 * @property {boolean} key
 */

/** What outlasts a change of the frames' size is in `rate` and `sizes`. */
export class StreamEncoder {
  #gop = new GopStructure();
  #rate;
  #sizes;
  #coder;
  #quantiser;
  #changes;
  #keyModel;
  #predictedModel;

  /**
   * @param {import("./workspace.js").EncoderWorkspace} space
   * @param {import("./rate_control.js").RateControl} rate
   * @param {StreamEncoder} [previous]
   */
  constructor(space, rate, previous) {
    this.space = space;
    this.#rate = rate;
    /** @type {number[]} Of each tier's last frame. */
    const sizes = previous ? previous.#sizes : GOP.TIERS.map(() => Infinity);
    this.#sizes = sizes;
    this.#coder = new FrameCoder(space);
    this.#quantiser = new AdaptiveQuantiser(space);
    this.#changes = new ChangeDetector(this.#coder);
    this.#keyModel = new SizeModel(space.blockCount, true);
    this.#predictedModel = new SizeModel(space.blockCount, false);
  }

  /**
   * Encodes the picture that the workspace has loaded.
   * @param {FrameSettings} settings
   */
  encode(settings) {
    const { width, height } = this.space.sequence;
    const { lowestQp } = settings;
    let position = this.#gop.begin(settings.key, settings.time, settings.fps);
    let budget = this.#rate.budget(position, width * height, lowestQp);
    const { qp } = budget;
    let fitter = this.#begin(position, settings, qp, false);
    if (!position.layer || T.SAFE_GROWTH * this.#sizes[position.layer] > budget.aim) {
      fitter.fit(budget.aim, budget.lowestQp);
    }
    fitter.codeInter();
    let cut = false;
    if (position.number && this.#changes.hasChanged()) {
      position = { ...position, phase: 0, layer: 0 };
      fitter = this.#begin(position, settings, qp, true);
      cut = isCut(fitter.survey(qp));
      budget = cut && this.#changes.isSudden(fitter.survey(qp))
        ? this.#rate.cutBudget(fitter.sizeAt(qp), qp, lowestQp)
        : this.#rate.changeBudget(qp);
      fitter.fit(budget.aim, budget.lowestQp);
      fitter.codeInter();
    }
    const coded = fitter.finish(budget);
    this.#sizes[position.layer] = coded.data.length;
    this.#rate.update(position, coded.data.length, fitter.qp, cut);
    if (!position.layer) {
      this.#changes.update();
      this.#quantiser.update(this.#coder.distance, cut);
    }
    this.#coder.keep(coded);
    this.#gop.end(position);
    return coded.data;
  }

  /**
   * Settles all that does not depend on the qp, and searches the frame's motion.
   * @param {GopPosition} position
   * @param {FrameSettings} settings
   * @param {number} firstQp
   * @param {boolean} changed
   */
  #begin(position, { preset, solver, timestamp }, firstQp, changed) {
    const offsets = this.#quantiser.offsets(position, changed);
    this.#coder.begin(position, timestamp, offsets.steps, changed);
    const qpOffset = offsets.frame + (changed ? T.CHANGE_QP_OFFSET : 0);
    /** @param {number} qp */
    function paramsAt(qp) {
      const rounded = rint((qp + qpOffset) * T.QP_FRACTIONS) / T.QP_FRACTIONS;
      return frameParams(preset, solver, rounded, position, changed);
    }
    const model = position.number ? this.#predictedModel : this.#keyModel;
    return new FrameFitter(this.#coder, preset, model, paramsAt, firstQp);
  }
}
