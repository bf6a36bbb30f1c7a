/** A packet's header and slices, as docs/format.md lays them out. */

import { FORMATS } from "./formats.js";
import { unpack } from "../protocol/msgpack.js";

export class DecodeError extends Error {}

/**
 * @typedef {object} SequenceHeader
 * @property {number} version
 * @property {number} width
 * @property {number} height
 * @property {number} sliceRows
 * @property {number} chromaOffset
 * @property {number} colour Twice the matrix's number, plus 1 for full range.
 * @property {number} aspect A pixel's width over its height.
 * @property {string} dictionary
 */

/** @typedef {{kind: number, data: Uint8Array}} SideData */

export const KEY = 0x80;
export const TIMED = 0x40;
const SIDE_DATA = 0x20;
export const STEP_OFFSETS = 0x10;
const FROM_SCENE = 0x01; // in a key frame
const DATA_KIND = 1;
export const DISTANCES = [3, 1, 2, 4]; // by the two lowest flags

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, value) => {
  for (let bit = 0; bit < 8; bit++) value = value >>> 1 ^ (value & 1 ? 0xedb88320 : 0);
  return value;
});

/** @param {Uint8Array} bytes */
export function crc32(bytes, seed = 0) {
  let crc = ~seed;
  for (let i = 0; i < bytes.length; i++) crc = crc >>> 8 ^ CRC_TABLE[(crc ^ bytes[i]) & 255];
  return ~crc >>> 0;
}

/** @param {Uint8Array} bytes */
export const hex = (bytes) => Array.from(bytes, (b) => b.toString(16).padStart(2, "0")).join("");

/** @param {Uint8Array} bytes */
export const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/**
 * @param {Uint8Array} data
 * @param {number} at
 * @returns {[number, number]} the value and its end
 */
function varint(data, at) {
  for (let i = 0, value = 0; i < 8 && at + i < data.length; i++) {
    value += (data[at + i] & 127) * 128 ** i;
    if (data[at + i] < 128) return [value, at + i + 1];
  }
  throw new DecodeError("a number in the packet is cut short or too long");
}

/**
 * @param {Uint8Array} data
 * @returns {SequenceHeader}
 */
function parseSequenceHeader(data) {
  const version = data[3];
  if (!FORMATS[version]) throw new DecodeError(`the packet has the unknown format ${version}`);
  if (data.length < 24) throw new DecodeError("the key frame's header is cut short");
  const view = viewOf(data);
  const [width, height, sliceRows, wide, high] = [4, 6, 8, 12, 14].map((at) =>
    view.getUint16(at, true)
  );
  const sized = width && height && Math.max(width, height) <= 8192 && width * height <= 36e6;
  if (!(sized && sliceRows && wide && high && data[11] < 4)) {
    throw new DecodeError("the key frame's header is wrong");
  }
  const dictionary = hex(data.subarray(16, 24));
  return {
    version,
    width,
    height,
    sliceRows,
    chromaOffset: view.getInt8(10),
    colour: data[11],
    aspect: wide / high,
    dictionary,
  };
}

/**
 * @param {Uint8Array} data
 * @param {number} at
 * @returns {[SideData[], number]} the items and their end
 */
function parseSideData(data, at) {
  const count = data[at++];
  if (!count) throw new DecodeError("the packet's side data has no items");
  const items = [];
  while (items.length < count) {
    const [size, start] = varint(data, at + 1);
    if (start + size > data.length - 2) {
      throw new DecodeError("the packet's side data is longer than the packet");
    }
    items.push({ kind: data[at], data: data.subarray(start, start + size) });
    at = start + size;
  }
  return [items, at];
}

/** @param {Uint8Array} data */
export function parseHeader(data) {
  const [flags, number, stepCode] = data;
  const layer = flags >> 2 & 3;
  const key = Boolean(flags & KEY);
  if (
    data.length < 5 || layer > 2 || (key && (flags & 15 & ~FROM_SCENE || number)) || stepCode > 191
  ) {
    throw new DecodeError("not a sparsecast packet");
  }
  const sequence = key ? parseSequenceHeader(data) : null;
  let end = key ? 24 : 3;
  /** @type {number | null} Microseconds since the reference's timestamp, with the sign folded in. */
  let folded = null;
  if (flags & TIMED) [folded, end] = varint(data, end);
  const elapsed = folded === null ? null : folded % 2 ? -(folded + 1) / 2 : folded / 2;
  /** @type {SideData[]} */
  let sideData = [];
  if (flags & SIDE_DATA) [sideData, end] = parseSideData(data, end);
  const distance = key ? 0 : DISTANCES[flags & 3];
  const hasStepOffsets = Boolean(flags & STEP_OFFSETS);
  const fromScene = key && Boolean(flags & FROM_SCENE);
  const flagged = { sequence, elapsed, hasStepOffsets, sideData, fromScene };
  return { number, layer, distance, stepCode, ...flagged, end };
}

/**
 * A frame's data, and the size of the picture that it was attached to. Damaged data is none.
 * @param {SideData[]} sideData
 */
export function parseFrameData(sideData) {
  const packed = sideData.find(({ kind }) => kind === DATA_KIND)?.data;
  const none = { data: null, dataSize: null };
  if (!packed) return none;
  try {
    const dataSize = [0, 2].map((at) => viewOf(packed).getUint16(at, true));
    const data = unpack(packed.slice(4).buffer);
    const isMapping = Object.getPrototypeOf(data) === Object.prototype;
    return isMapping && dataSize.every(Boolean) ? { data, dataSize } : none;
  } catch {
    return none;
  }
}

/**
 * @param {Uint8Array} data
 * @param {number} at
 * @param {number} count
 * @returns {[number[], number]} each slice's size, and where the first one starts
 */
export function parseSliceSizes(data, at, count) {
  const sizes = [];
  let total = 0;
  for (let size; sizes.length < count - 1; total += size) {
    [size, at] = varint(data, at);
    sizes.push(size);
  }
  const last = data.length - 2 - at - total;
  if (last < 0) throw new DecodeError("the packet's slices are longer than the packet");
  return [[...sizes, last], at];
}
