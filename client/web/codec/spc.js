/** Reads a .spc file, whole or damaged, a piece at a time. */

import { FORMATS } from "./formats.js";
import { crc32, DecodeError, viewOf } from "./packet.js";
import { unpack } from "../protocol/msgpack.js";

/** @typedef {{kind: string, number: number, time: number, start: number, length: number, check: number}} Entry */

const START = 8, HEADER = 28, PIECE = 1 << 22;

/**
 * @param {Uint8Array} bytes
 * @param {number} at
 */
function headerAt(bytes, at) {
  const view = viewOf(bytes);
  const [length, number, check] = [4, 8, 20].map((field) => view.getUint32(at + field, true));
  const time = Number(view.getBigInt64(at + 12, true)) / 1e6;
  return { kind: String.fromCharCode(bytes[at + 3]), number, time, length, check };
}

/**
 * @param {Blob} file
 * @param {number} start
 * @param {number} length
 */
const read = async (file, start, length) =>
  new Uint8Array(await file.slice(start, start + length).arrayBuffer());

/**
 * Every record whose header is sound.
 * @param {Blob} file
 * @returns {Promise<Entry[]>}
 */
export async function scan(file) {
  const start = await read(file, 0, 8);
  if (start.length < 8 || new TextDecoder().decode(start.subarray(0, 7)) !== "SPCFILE") {
    throw new DecodeError("This is not a sparsecast file.");
  }
  if (!FORMATS[start[7]]) {
    throw new DecodeError(`This file has the unknown format version ${start[7]}.`);
  }
  const entries = [];
  for (let offset = START; offset + HEADER <= file.size;) {
    const piece = await read(file, offset, PIECE), view = viewOf(piece);
    let at = 0;
    while (at + HEADER <= piece.length) {
      if (
        piece[at] !== 0xf0 || crc32(piece.subarray(at, at + 24)) !== view.getUint32(at + 24, true)
      ) {
        at++;
        continue;
      }
      const header = headerAt(piece, at), start = offset + at + HEADER;
      if (start + header.length <= file.size) entries.push({ ...header, start });
      at += HEADER + header.length;
    }
    offset += at;
  }
  return entries;
}

/**
 * Throws DecodeError if it is damaged.
 * @param {Blob} file
 * @param {Entry} entry
 */
export async function payload(file, entry) {
  const bytes = await read(file, entry.start, entry.length);
  if (crc32(bytes) !== entry.check) throw new DecodeError(`frame ${entry.number} is damaged`);
  return bytes;
}

/**
 * Returns the frames among the records, each with the record of its arrays.
 * @param {Entry[]} entries
 */
export const framesIn = (entries) =>
  entries.flatMap((entry, i) => {
    const before = entries[i - 1];
    const arrays = before?.kind === "A" && before.number === entry.number ? before : null;
    return "KP".includes(entry.kind) ? [{ ...entry, arrays }] : [];
  });

/**
 * Damaged arrays are none.
 * @param {Blob} file
 * @param {Entry | null} entry
 */
export const arraysAt = (file, entry) =>
  entry && payload(file, entry).then((bytes) => unpack(bytes.buffer)).catch(() => null);

/**
 * Yields the records of a file that is known to be whole.
 * @param {Uint8Array} file
 */
export function* recordsIn(file) {
  for (let at = START; at + HEADER <= file.length;) {
    const { kind, time, length } = headerAt(file, at);
    at += HEADER + length;
    yield { kind, time, data: file.subarray(at - length, at) };
  }
}
