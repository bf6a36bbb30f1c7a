/** Smaller pictures, for links that are too thin for the full size. The twin of scaling.py. */

import { SCALING as T } from "./tuning.js";

/** @param {{width: number, height: number}} size */
export const mostHalvings = ({ width, height }) =>
  Math.max(Math.floor(Math.log2(Math.min(width, height) / T.SHORTEST_SIDE)), 0);

/**
 * How often to halve a source's frames at this bit rate, if they are now halved `current`.
 * @param {number} bitrate
 * @param {{width: number, height: number}} size
 * @param {number} fps
 * @param {number} current
 */
export function halvingsFor(bitrate, size, fps, current) {
  const needed = T.LEAST_BITS_PER_PIXEL * size.width * size.height * fps;
  let halvings = 0;
  for (; halvings < mostHalvings(size); halvings++) {
    const margin = halvings < current ? T.GROWTH_MARGIN : 1;
    if (bitrate >= margin * needed / 4 ** halvings) break;
  }
  return halvings;
}
