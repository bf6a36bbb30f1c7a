/** A canvas that shows an array, a pixel for each of its values. */

/** @typedef {import("../codec/arrays.js").NamedArray} NamedArray */

const MAX_SIDE = 8192;

/**
 * Returns the count of an array's planes, and their size; or null if it holds no pictures.
 * @param {NamedArray | undefined} array
 */
export function planesOf(array) {
  const shape = array?.shape ?? [];
  const [height, width] = shape.length > 2 && shape.at(-1) === 1
    ? shape.slice(-3)
    : shape.slice(-2);
  if (!(width && height) || Math.max(width, height) > MAX_SIDE) return null;
  return { count: shape.reduce((product, side) => product * side) / width / height, width, height };
}

/**
 * Returns a colour as one word of an ImageData.
 * @param {number[]} channels Red, green and blue.
 * @param {number} alpha
 */
export const pixelOf = ([red, green, blue], alpha) =>
  new Uint32Array(Uint8Array.of(red, green, blue, alpha).buffer)[0];

export class Raster {
  element = document.createElement("canvas");
  #image = new ImageData(1, 1);

  /**
   * @param {{width: number, height: number}} size
   * @param {(pixels: Uint32Array) => void} fill Is given transparent pixels.
   */
  paint({ width, height }, fill) {
    if (this.#image.width !== width || this.#image.height !== height) {
      this.#image = new ImageData(width, height);
    }
    if (this.element.width !== width || this.element.height !== height) {
      Object.assign(this.element, { width, height });
    }
    fill(new Uint32Array(this.#image.data.buffer).fill(0));
    this.element.getContext("2d")?.putImageData(this.#image, 0, 0);
  }
}
