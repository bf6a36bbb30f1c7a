/** Writes a packet, as docs/format.md lays it out. */

import { crc32, DISTANCES, KEY, STEP_OFFSETS, TIMED } from "../codec/packet.js";
/**
 * @typedef {object} Header
 * @property {number} number
 * @property {number} layer
 * @property {number} distance
 * @property {number} stepCode
 * @property {number} elapsed Microseconds since the reference's timestamp, or since zero.
 * @property {number} hasStepOffsets
 * @property {import("../codec/packet.js").SequenceHeader | null} sequence
 */

/** @param {number} value Up to 2^53, so no bit operators serve. */
function varint(value) {
  const bytes = [];
  for (; value > 127; value = Math.floor(value / 128)) bytes.push(value % 128 + 128);
  return [...bytes, value];
}

/** @param {number} value */
const word = (value) => [value & 255, value >> 8 & 255];

/**
 * A browser's pixels are always square.
 * @param {import("../codec/packet.js").SequenceHeader} sequence
 */
function packSequence({ version, width, height, sliceRows, chromaOffset, colour, dictionary }) {
  const id = dictionary.match(/../g)?.map((digits) => parseInt(digits, 16)) ?? [];
  const sizes = [width, height, sliceRows].flatMap(word);
  return [version, ...sizes, chromaOffset, colour, ...word(1), ...word(1), ...id];
}

/**
 * @param {Header} header
 * @param {Uint8Array[]} slices
 * @param {number} referenceCheck
 */
export function packFrame(header, slices, referenceCheck) {
  const { sequence, elapsed } = header;
  const kind = sequence ? KEY : DISTANCES.indexOf(header.distance);
  const flags = kind | header.layer << 2 | TIMED | (header.hasStepOffsets ? STEP_OFFSETS : 0);
  const zigzag = 2 * Math.abs(elapsed) - Number(elapsed < 0);
  const parts = [
    [flags, header.number, header.stepCode],
    sequence ? packSequence(sequence) : [],
    varint(zigzag),
    ...slices.slice(0, -1).map(({ length }) => varint(length)),
    ...slices,
  ];
  const data = new Uint8Array(parts.reduce((sum, { length }) => sum + length, 2));
  let end = 0;
  for (const part of parts) {
    data.set(part, end);
    end += part.length;
  }
  const check = crc32(data.subarray(0, end), referenceCheck);
  data.set(word(check), end);
  return { data, check };
}
