/** Tints the array `masks`: a stack that pairs with the boxes, or a map of class numbers. */

import { pixelOf } from "./raster.js";
import { isMapping } from "./shapes.js";
import { colourOf } from "./style.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */
/** @typedef {import("./style.js").Filter} Filter */

const ALPHA = 115;
const MAX_CLASSES = 1024; // in one frame; a map with more is no map of classes

const swatch = /** @type {OffscreenCanvasRenderingContext2D} */ (
  new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true })
);

/**
 * Returns 0 for an item that is hidden.
 * @param {Message} item
 * @param {Filter} filter
 */
function tintOf(item, filter) {
  if (!filter.shows(item)) return 0;
  swatch.fillStyle = colourOf(item);
  swatch.fillRect(0, 0, 1, 1);
  return pixelOf([...swatch.getImageData(0, 0, 1, 1).data], ALPHA);
}

/**
 * @param {Uint32Array} pixels
 * @param {ArrayLike<number>} runs They go on from one mask to the next.
 * @param {number[]} tints
 */
function fillRuns(pixels, runs, tints) {
  const area = pixels.length;
  for (let i = 1, start = runs[0]; i < runs.length; start += runs[i] + runs[i + 1], i += 2) {
    const end = start + runs[i];
    for (let mask = Math.floor(start / area); mask * area < end && mask < tints.length; mask++) {
      if (tints[mask]) {
        pixels.fill(tints[mask], Math.max(start - mask * area, 0), end - mask * area);
      }
    }
  }
}

/**
 * @param {Uint32Array} pixels
 * @param {ArrayLike<number>} values
 * @param {number[]} tints
 */
function fillStack(pixels, values, tints) {
  tints.forEach((tint, mask) => {
    for (let i = 0; tint && i < pixels.length; i++) {
      if (values[mask * pixels.length + i] > 0.5) pixels[i] = tint;
    }
  });
}

/**
 * Class 0 is the background, and so is any below it.
 * @param {Uint32Array} pixels
 * @param {ArrayLike<number>} values
 * @param {Message | undefined} names By number.
 * @param {Filter} filter
 */
function fillClasses(pixels, values, names, filter) {
  const tints = new Map();
  for (let i = 0, last = 0, tint = 0; i < pixels.length; i++) {
    if (values[i] !== last) {
      last = values[i];
      if (last > 0 && !tints.has(last) && tints.size < MAX_CLASSES) {
        tints.set(last, tintOf({ label: names?.[last] ?? last }, filter));
      }
      tint = tints.get(last) ?? 0;
    }
    pixels[i] = tint;
  }
}

/**
 * @param {Uint32Array} pixels
 * @param {import("../codec/arrays.js").NamedArray} masks
 * @param {Message | null} data
 * @param {Filter} filter
 */
export function fillMasks(pixels, { type, shape, values = [], runs }, data, filter) {
  const count = shape.reduce((product, side) => product * side) / pixels.length;
  const boxes = Array.isArray(data?.boxes) ? data.boxes : [];
  const isPaired = shape.length > 2 && boxes.length === count;
  if (count === 1 && type.includes("int") && !isPaired) {
    return fillClasses(pixels, values, data?.classes, filter);
  }
  const tints = Array.from(
    { length: Math.min(count, MAX_CLASSES) },
    (_, i) => tintOf(isMapping(boxes[i]) ? boxes[i] : { id: i }, filter),
  );
  if (runs) fillRuns(pixels, runs, tints);
  else fillStack(pixels, values, tints);
}
