/** Codes one frame within its budget. The twin of frame_fitter.py. */

import { qpForSize } from "./size_model.js";
import { FRAME_FITTER as T, SIZE_MODEL } from "./tuning.js";

/** @typedef {import("./frame_coder.js").CodedFrame} CodedFrame */

export class FrameFitter {
  #coder;
  #preset;
  #model;
  #paramsAt;
  #params;
  #searchedQp = 0;
  /** @type {Map<number, import("./frame_coder.js").Survey>} By qp. */
  #surveys = new Map();
  /** @type {Map<number, number>} By qp. */
  #codedSizes = new Map();

  /**
   * @param {import("./frame_coder.js").FrameCoder} coder
   * @param {import("./cost_model.js").Preset} preset
   * @param {import("./size_model.js").SizeModel} model
   * @param {(qp: number) => import("./cost_model.js").FrameParams} paramsAt
   * @param {number} qp
   */
  constructor(coder, preset, model, paramsAt, qp) {
    this.qp = qp;
    this.#coder = coder;
    this.#preset = preset;
    this.#model = model;
    this.#paramsAt = paramsAt;
    this.#params = paramsAt(qp);
    this.#search();
  }

  #search() {
    this.#searchedQp = this.qp;
    if (this.#params.key) return;
    this.#coder.search(this.#params, this.#preset);
    this.#surveys.clear();
  }

  /** @param {number} qp */
  survey(qp) {
    const survey = this.#surveys.get(qp) ?? this.#coder.survey(this.#paramsAt(qp));
    this.#surveys.set(qp, survey);
    return survey;
  }

  /** @param {number} qp */
  sizeAt = (qp) => this.#model.size(this.survey(qp), qp - this.#searchedQp);

  /**
   * Moves to the qp at which the frame is predicted to meet the aim.
   * @param {number} aim
   * @param {number} lowestQp
   */
  fit(aim, lowestQp) {
    const start = Math.max(this.qp, lowestQp);
    this.#moveTo(qpForSize(this.sizeAt, this.#model.qpPerHalving, aim, start, lowestQp));
  }

  /** @param {number} qp */
  #moveTo(qp) {
    if (qp === this.qp) return;
    this.qp = qp;
    this.#params = this.#paramsAt(qp);
    if (Math.abs(qp - this.#searchedQp) > T.QP_FOR_NEW_SEARCH) this.#search();
  }

  codeInter() {
    this.#coder.codeInter(this.#params);
  }

  /** @param {import("./size_model.js").FrameBudget} budget */
  finish({ qp, lowestQp, aim, cap }) {
    let coded = this.#coder.finish();
    const leastSize = aim * (lowestQp < qp ? T.LEAST_NEW_SCENE_FILL : T.LEAST_FILL);
    for (let refills = 0; refills < T.MOST_REFILLS; refills++) {
      if (this.qp > lowestQp && coded.data.length < leastSize) {
        coded = this.#codeAgain(coded, aim, lowestQp);
      }
    }
    const { HIGHEST_QP } = SIZE_MODEL;
    for (
      let stride = T.FIRST_STRIDE;
      coded.data.length > cap && this.qp < HIGHEST_QP;
      stride *= 2
    ) {
      coded = this.#codeAgain(coded, aim, Math.min(this.qp + stride, HIGHEST_QP));
    }
    if (this.#surveys.has(this.qp)) this.#model.learn(this.sizeAt(this.qp), coded.data.length);
    return coded;
  }

  /**
   * @param {CodedFrame} coded
   * @param {number} aim
   * @param {number} lowestQp
   */
  #codeAgain(coded, aim, lowestQp) {
    const before = this.qp;
    this.#codedSizes.set(before, coded.data.length);
    const between = this.#betweenCodings(aim);
    if (between === null) this.fit(aim * this.sizeAt(before) / coded.data.length, lowestQp);
    else this.#moveTo(Math.max(between, lowestQp));
    if (this.qp === before) return coded;
    this.codeInter();
    return this.#coder.finish();
  }

  /** @param {number} aim */
  #betweenCodings(aim) {
    const codings = [...this.#codedSizes].sort(([a], [b]) => a - b);
    const over = codings.findLast(([, size]) => size > aim);
    const under = codings.find(([, size]) => size <= aim);
    if (!over || !under) return null;
    const [fineQp, large] = over;
    const [coarseQp, small] = under;
    return fineQp + (coarseQp - fineQp) * Math.log(large / aim) / Math.log(large / small);
  }
}
