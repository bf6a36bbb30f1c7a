/** Finds the long vectors of a scroll, by phase correlation. The twin of scroll.py. */

import { planFft, silence } from "./fft.js";
import { sum } from "./numbers.js";
import { LAYOUT, SCROLL as T } from "./tuning.js";

/** @typedef {{length: number, step: number}} Axis */

/**
 * The phase correlation of some of the planes' lines, at each move along them.
 * @param {Uint8Array} source
 * @param {Uint8Array} reference
 * @param {Axis} along
 * @param {Axis} across
 */
function correlation(source, reference, { length, step }, across) {
  const fft = planFft(length);
  const phases = silence(length);
  const spacing = Math.max(Math.floor(across.length / T.SAMPLED_LINES), 1);
  for (let line = 0; line < across.length; line += spacing) {
    // One complex transform serves both real lines, which their symmetry then tells apart.
    const both = silence(length);
    for (let i = 0; i < length; i++) {
      both.re[i] = reference[line * across.step + i * step];
      both.im[i] = source[line * across.step + i * step];
    }
    const { re, im } = fft(both);
    for (let i = 0; i < length; i++) {
      const mirror = (length - i) % length;
      const crossRe = (re[i] * im[mirror] + im[i] * re[mirror]) / 2;
      const crossIm = (re[i] ** 2 + im[i] ** 2 - re[mirror] ** 2 - im[mirror] ** 2) / 4;
      const size = Math.sqrt(crossRe ** 2 + crossIm ** 2) + 1;
      phases.re[i] += crossRe / size;
      phases.im[i] -= crossIm / size; // the conjugate makes the next transform an inverse one
    }
  }
  return fft(phases).re;
}

/** @param {Float64Array} surface */
function peaks(surface) {
  const { length } = surface;
  surface.fill(0, 0, T.LONGEST_SEARCHED + 1).fill(0, -T.LONGEST_SEARCHED);
  const mean = sum(surface) / length;
  const deviation = Math.sqrt(sum(surface.map((value) => (value - mean) ** 2)) / length);
  const longest = Math.min(T.LONGEST_SCROLL * length, LAYOUT.MAX_VECTOR / 4);
  return [...surface.keys()]
    .filter((peak) => surface[peak] > T.LEAST_PEAK * deviation)
    .sort((a, b) => surface[b] - surface[a])
    .slice(0, LAYOUT.SHIFTS / 2)
    .flatMap((peak) =>
      [peak, peak - length].map((move) => ({ move, height: surface[peak] / deviation }))
    )
    .filter(({ move }) => Math.abs(move) < longest);
}

/**
 * The vectors by which much of the picture has moved, the likeliest first.
 * @param {Uint8Array} source
 * @param {Uint8Array} reference
 * @param {number} width
 */
export function findShifts(source, reference, width) {
  const x = { length: width, step: 1 };
  const y = { length: source.length / width, step: width };
  const across = peaks(correlation(source, reference, x, y));
  const down = peaks(correlation(source, reference, y, x));
  const found = [
    ...across.map(({ height, move }) => ({ height, shift: [4 * move, 0] })),
    ...down.map(({ height, move }) => ({ height, shift: [0, 4 * move] })),
  ];
  found.sort((a, b) => b.height - a.height || b.shift[0] - a.shift[0] || b.shift[1] - a.shift[1]);
  return found.slice(0, LAYOUT.SHIFTS).map(({ shift }) => shift);
}
