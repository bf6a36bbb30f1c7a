/** Reads a .spc file, whole or damaged, a piece at a time. */

import { FORMATS } from "./formats.js";
import { crc32, DecodeError, viewOf } from "./packet.js";
import { unpack } from "../protocol/msgpack.js";

/** @typedef {{kind: string, number: number, time: number, start: number, length: number, check: number}} Entry */

const HEADER = 28, PIECE = 1 << 22;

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
  for (let offset = 8; offset + HEADER <= file.size;) {
    const piece = await read(file, offset, PIECE), view = viewOf(piece);
    let at = 0;
    while (at + HEADER <= piece.length) {
      if (
        piece[at] !== 0xf0 || crc32(piece.subarray(at, at + 24)) !== view.getUint32(at + 24, true)
      ) {
        at++;
        continue;
      }
      const [length, number, check] = [4, 8, 20].map((field) => view.getUint32(at + field, true));
      const time = Number(view.getBigInt64(at + 12, true)) / 1e6, start = offset + at + HEADER;
      if (start + length <= file.size) {
        entries.push({
          kind: String.fromCharCode(piece[at + 3]),
          number,
          time,
          start,
          length,
          check,
        });
      }
      at += HEADER + length;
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
