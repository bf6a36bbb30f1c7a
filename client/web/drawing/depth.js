/** Shows the array `depth` in colour, with a legend and the value under the pointer. */

import { pixelOf, planesOf, Raster } from "./raster.js";

/** @typedef {import("../codec/arrays.js").NamedArray} NamedArray */

// As in `Frame.from_depth`.
const NEAR_TO_FAR = [[220, 40, 30], [250, 210, 50], [80, 220, 100], [40, 170, 240], [60, 50, 170]];
const SHADES = 256;
const SAMPLES = 4000; // enough for the percentiles
const RANGE_GAIN = 0.1; // for each frame, so that the colours do not flicker
const LEGEND_STYLE =
  "position:absolute;left:6px;top:6px;z-index:1;display:flex;align-items:center;" +
  "gap:8px;padding:4px 10px;border-radius:8px;background:#000b;color:#fff;font:13px system-ui;" +
  "font-variant-numeric:tabular-nums;pointer-events:none";

const PALETTE = Uint32Array.from({ length: SHADES }, (_, shade) => {
  const place = shade / SHADES * (NEAR_TO_FAR.length - 1);
  const [from, to] = NEAR_TO_FAR.slice(Math.floor(place));
  return pixelOf(from.map((channel, i) => channel + (to[i] - channel) * (place % 1)), 255);
});
const HOLE = pixelOf([0, 0, 0], 255);

/** @param {number} value */
const isReading = (value) => value > 0 && value < Infinity;

/**
 * Returns the 1st and 99th percentiles, which leave out a camera's few stray readings.
 * @param {ArrayLike<number>} values
 */
function rangeOf(values) {
  const step = Math.ceil(values.length / SAMPLES) | 1;
  const samples = Float64Array.from({ length: values.length / step }, (_, i) => values[i * step]);
  const sorted = samples.filter(isReading).sort();
  return [0.01, 0.99].map((share) => sorted[Math.floor(share * sorted.length)] ?? 0);
}

export class Depth {
  raster = new Raster();
  legend = document.createElement("div");
  #ends = [document.createElement("span"), document.createElement("span")];
  #reading = document.createElement("output");
  /** @type {number[] | null} */
  #range = null;
  /** @type {NamedArray | undefined} */
  #array;
  /** @type {number[] | null} Shares of the picture's width and height. */
  #pointer = null;

  /** @param {HTMLElement} picture */
  constructor(picture) {
    const bar = document.createElement("span");
    const stops = NEAR_TO_FAR.map((colour) => `rgb(${colour})`);
    bar.style.cssText = `width:64px;height:8px;background:linear-gradient(90deg,${stops})`;
    this.#reading.style.fontWeight = "700";
    this.#reading.ariaLabel = "Depth under the pointer";
    this.legend.style.cssText = LEGEND_STYLE;
    this.legend.append(this.#ends[0], bar, this.#ends[1], this.#reading);
    const point = (/** @type {PointerEvent} */ { clientX, clientY }) => {
      const { left, top, width, height } = picture.getBoundingClientRect();
      this.#pointer = [(clientX - left) / width, (clientY - top) / height];
      this.#showReading();
    };
    // From above, since a player that sends its mouse keeps the events to itself.
    picture.parentElement?.addEventListener("pointermove", point, true);
    picture.parentElement?.addEventListener("pointerdown", point, true);
  }

  #showReading() {
    const size = planesOf(this.#array);
    this.#reading.value = "";
    if (!(size && this.#pointer?.every((share) => share >= 0 && share < 1))) return;
    const x = Math.floor(this.#pointer[0] * size.width);
    const y = Math.floor(this.#pointer[1] * size.height);
    const value = this.#array?.values?.[y * size.width + x] ?? NaN;
    const text = Number.isInteger(value) ? value : Number(value.toPrecision(7));
    this.#reading.value = `${isReading(value) ? text : "no reading"} at ${x}, ${y}`;
  }

  /**
   * @param {NamedArray} array
   * @param {{width: number, height: number}} size
   */
  draw(array, size) {
    const values = array.values ?? [];
    if (array !== this.#array) {
      const range = rangeOf(values);
      this.#range = this.#range?.map((end, i) => end + RANGE_GAIN * (range[i] - end)) ?? range;
    }
    this.#array = array;
    const [near, far] = this.#range ?? [0, 0];
    const scale = SHADES / (far - near || 1);
    this.raster.paint(size, (pixels) => {
      for (let i = 0; i < pixels.length; i++) {
        const shade = Math.min(Math.max((values[i] - near) * scale, 0), SHADES - 1) | 0;
        pixels[i] = isReading(values[i]) ? PALETTE[shade] : HOLE;
      }
    });
    [near, far].forEach((end, i) => this.#ends[i].textContent = `${Number(end.toPrecision(3))}`);
    this.#showReading();
  }
}
