/** Reads a .spd file. */

import { FORMATS, NEWEST } from "./formats.js";
import { inflate } from "./inflate.js";
import { DecodeError, hex } from "./packet.js";

/**
 * @typedef {object} Dictionary
 * @property {string} id
 * @property {Uint8Array} bankCounts
 * @property {Uint16Array} words The atoms, then the probability tables.
 * @property {number} atomWords
 * @property {Uint8Array} atomRates Only an encoder reads them.
 * @property {Int16Array} filters
 * @property {Uint8Array} scene A key frame that key frames may be predicted from, or nothing.
 */

const RATE_BYTES_PER_KIND = 1024;
const MAX_TAP = 63;
const LARGEST = 1 << 20;

/**
 * @param {Uint8Array} file
 * @returns {Promise<Dictionary>}
 */
export async function parseDictionary(file) {
  const format = FORMATS[file[6]];
  if (new TextDecoder().decode(file.subarray(0, 6)) !== "SPDICT" || !format) {
    throw new DecodeError("not a sparsecast dictionary of a known format");
  }
  const { kinds, contexts, filterTaps } = format;
  const body = await inflate(file.subarray(15), LARGEST).catch(() => new Uint8Array());
  const bankCounts = body.slice(0, kinds);
  const atomWords = 4096 * bankCounts.reduce((sum, count) => sum + count, 0);
  const size = atomWords + 16 * contexts;
  // Contexts that an older dictionary lacks start with every symbol equally likely.
  const words = new Uint16Array(atomWords + 16 * NEWEST.contexts).map((_, i) => i % 16 * 4096);
  for (let i = 0; i < size; i++) words[i] = body[kinds + i] | body[kinds + size + i] << 8;
  const rising = words.subarray(atomWords).every((p, i, all) => i % 16 ? p >= all[i - 1] : !p);
  const counted = bankCounts.every((count) => count >= 1 && count <= 16);
  const filtersStart = kinds + 2 * size + kinds * RATE_BYTES_PER_KIND;
  const sceneStart = filtersStart + filterTaps;
  const taps = Int8Array.from(body.subarray(filtersStart, sceneStart));
  const bounded = taps.every((tap) => Math.abs(tap) <= MAX_TAP);
  if (body.length < sceneStart || !rising || !counted || !bounded) {
    throw new DecodeError("the dictionary is damaged");
  }
  const filters = new Int16Array(NEWEST.filterTaps);
  filters.set(taps);
  // An older dictionary has no banks, and so no rates, of the kinds that came later.
  const allCounts = new Uint8Array(NEWEST.kinds);
  allCounts.set(bankCounts);
  const atomRates = new Uint8Array(NEWEST.kinds * RATE_BYTES_PER_KIND);
  atomRates.set(body.subarray(kinds + 2 * size, filtersStart));
  const id = hex(file.subarray(7, 15));
  const scene = body.slice(sceneStart);
  return { id, bankCounts: allCounts, words, atomWords, atomRates, filters, scene };
}

/**
 * @param {string} id
 * @param {string} streamUrl The address of any stream on the server that has it.
 * @param {boolean} [isDctOnly] Whether it will do without its learned banks.
 */
export async function fetchDictionary(id, streamUrl, isDctOnly = false) {
  const url = new URL(`../dictionaries/${id}`, streamUrl);
  const cached = isDctOnly && url.origin === location.origin &&
    await fetch(url, { cache: "only-if-cached", mode: "same-origin" }).catch(() => null);
  const response = cached && cached.ok
    ? cached
    : await fetch(isDctOnly ? `${url}?dct_only=1` : url);
  return { ...await parseDictionary(new Uint8Array(await response.arrayBuffer())), id };
}
