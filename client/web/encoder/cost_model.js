/** From a qp to the steps and Lagrange multipliers of the kernels. The twin of cost_model.py. */

import { stepOf } from "../packet.js";
import { clamp, rint } from "./numbers.js";
import { COST_MODEL as T, GOP, LAYOUT, PACKET } from "./tuning.js";

/** @typedef {typeof import("./tuning.js").PRESETS.realtime} Preset */
/** @typedef {ReturnType<typeof frameParams>} FrameParams */

/** @param {number} step In pixel values. */
function stepCodeOf(step) {
  const octave = Math.floor(Math.log2(2 * step));
  return clamp(16 * octave + rint(32 * step / 2 ** octave) - 16, 0, PACKET.MAX_STEP_CODE);
}

/**
 * The fields of the kernels' Quantiser, in their order.
 * @param {number} step
 * @param {number} lambda
 */
function quantiser(step, lambda) {
  const inverseLambda = LAYOUT.BIT / lambda;
  const weight = inverseLambda * (step / 32) ** 2;
  return {
    step,
    scale: 4 / step,
    weight,
    slope: 0.5 / weight,
    inverse_lambda: inverseLambda,
    sixteenths: Math.min(Math.floor(2 ** 19 / step), 32767),
    weight_q15: Math.min(rint(128 * weight), 32767),
  };
}

/**
 * @param {Preset["speed"]} speed
 * @param {number} solver
 * @param {number} step
 * @param {number} tier
 */
function speedSettings(speed, solver, step, tier) {
  const slack = tier === Math.max(...GOP.TIERS) ? T.TOP_TIER_SLACK : 1;
  const scale = slack * (T.PIVOT_STEP / step) ** T.SEARCH_SLOPE;
  return {
    ...speed,
    solver,
    early_exit: rint(speed.early_exit * scale),
    full_pel_cost: rint(speed.full_pel_cost * scale),
    wide_search_cost: rint(speed.wide_search_cost * scale),
    still_ratio: tier ? speed.still_ratio : 0,
    split_cost: rint(speed.split_cost * slack),
  };
}

/**
 * @param {Preset} preset
 * @param {number} solver
 * @param {number} qp
 * @param {import("./gop.js").GopPosition} position
 * @param {boolean} changed Whether the frame is a cut or a scroll.
 */
export function frameParams(preset, solver, qp, { number, layer }, changed) {
  const key = !number;
  const h264Step = 2 ** ((qp + preset.qp_offset - 4) / 6);
  const stepCode = stepCodeOf(T.STEP * h264Step);
  const lumaStep = stepOf(stepCode);
  const chromaStep = stepOf(stepCode + T.CHROMA_OFFSET);
  const lumaLambda = T.LAMBDA * h264Step ** 2 * (key ? T.KEY_LAMBDA_SCALE : 1);
  const chromaLambda = lumaLambda * (chromaStep / lumaStep) ** 2 * T.CHROMA_LAMBDA_SCALE;
  const speed = key || changed ? preset.new_picture_speed : preset.speed;
  return {
    key,
    stepCode,
    luma: quantiser(lumaStep, lumaLambda),
    chroma: quantiser(chromaStep, chromaLambda),
    speed: speedSettings(speed, solver, lumaStep, layer),
  };
}
