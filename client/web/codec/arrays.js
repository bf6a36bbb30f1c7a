/** Inflates a frame's arrays, as docs/format.md lays them out. */

import { inflate } from "./inflate.js";
import { unpack } from "../protocol/msgpack.js";

/**
 * A mask may come as `runs` in place of `values`: their lengths, starting with one of zeros.
 * @typedef {{type: string, shape: number[], values?: ArrayLike<number>, runs?: ArrayLike<number>}} NamedArray
 */

const PALETTE = 1;
const RUNS = 2;
const MAX_BYTES = 256 << 20;
/** @type {Record<number, Uint8ArrayConstructor | Uint16ArrayConstructor | Uint32ArrayConstructor>} */
const UNSIGNED = { 1: Uint8Array, 2: Uint16Array, 4: Uint32Array };
/** @type {Record<string, any>} The other types are unsigned. */
const VIEWS = { int8: Int8Array, int16: Int16Array, int32: Int32Array, float32: Float32Array };

/** @param {[number, number, number[], Uint8Array]} sequence */
async function unpackSequence([size, count, lags, deflated]) {
  if (size * count > MAX_BYTES) throw new RangeError("the array is too large");
  const planes = await inflate(deflated, size * count);
  const values = new UNSIGNED[size](count);
  for (let i = 0; i < count; i++) {
    let folded = 0;
    for (let plane = 0; plane < size; plane++) folded |= planes[plane * count + i] << 8 * plane;
    values[i] = folded >>> 1 ^ -(folded & 1);
  }
  for (const lag of lags) {
    for (let i = lag; i < count; i++) values[i] += values[i - lag];
  }
  return values;
}

/**
 * @param {Uint8Array} data
 * @returns {Promise<NamedArray>}
 */
async function decompress(data) {
  const [type, shape, method, sequences] = /** @type {any[]} */ (unpack(data.slice().buffer));
  const [first, indices] = await Promise.all(sequences.map(unpackSequence));
  if (method === RUNS) return { type, shape, runs: first };
  const values = method === PALETTE ? new first.constructor(indices.length) : first;
  for (let i = 0; i < indices?.length; i++) values[i] = first[indices[i]];
  return { type, shape, values: VIEWS[type] ? new VIEWS[type](values.buffer) : values };
}

/**
 * A damaged one is left out.
 * @param {Record<string, Uint8Array>} compressed
 */
export async function decompressAll(compressed) {
  /** @type {Record<string, NamedArray>} */
  const arrays = {};
  for (const [name, data] of Object.entries(compressed)) {
    await decompress(data).then((array) => arrays[name] = array, () => {});
  }
  return arrays;
}
