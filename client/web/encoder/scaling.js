/** Smaller pictures, for links that are too thin for the full size. See scaling.py. */

const MIN_SIDE = 64;
const MIN_BITS_PER_PIXEL = 0.012;
const GROWTH_MARGIN = 1.4;

/** @param {{width: number, height: number}} size */
export const maxHalvings = ({ width, height }) =>
  Math.max(Math.floor(Math.log2(Math.min(width, height) / MIN_SIDE)), 0);

/**
 * Returns how often to halve a source's frames at this bit rate, if they are now halved `current`.
 * @param {number} bitrate
 * @param {{width: number, height: number}} size
 * @param {number} fps
 * @param {number} current
 */
export function halvingsFor(bitrate, size, fps, current) {
  const needed = MIN_BITS_PER_PIXEL * size.width * size.height * fps;
  let halvings = 0;
  for (; halvings < maxHalvings(size); halvings++) {
    const margin = halvings < current ? GROWTH_MARGIN : 1;
    if (bitrate >= margin * needed / 4 ** halvings) break;
  }
  return halvings;
}
