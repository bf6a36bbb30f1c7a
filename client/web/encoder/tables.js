/** A dictionary in the forms that only the encoder's kernels read. The twin of tables.py. */

import { clamp, rint } from "./numbers.js";
import { BASES, LAYOUT, TABLES as T } from "./tuning.js";

/** @typedef {import("../dictionary.js").Dictionary} Dictionary */

const { ATOMS, BIT, SYMBOLS, DENSITIES } = LAYOUT;
const BANK = ATOMS * ATOMS;

/**
 * The DCT of each line of eight, with each square of 64 transposed.
 * @param {ArrayLike<number>} squares
 */
function transformLines(squares) {
  const out = new Float64Array(squares.length);
  for (let i = 0; i < out.length; i++) {
    const cosines = BASES.COSINES[i >> 3 & 7];
    const line = (i & ~63) + 8 * (i & 7);
    for (let x = 0; x < 8; x++) out[i] += squares[line + x] * cosines[x];
  }
  return out;
}

/**
 * As [bank][atom][frequency].
 * @param {Dictionary} dictionary
 */
function atomSpectra({ words, atomWords }) {
  const atoms = new Int16Array(words.buffer, 0, atomWords);
  const scaled = transformLines(transformLines(atoms));
  return scaled.map((value) => Math.floor(value / 2 ** 26 + 0.5));
}

/**
 * As [bank][pair of frequencies][atom][2].
 * @param {Float64Array} spectra
 */
const paired = (spectra) =>
  new Int16Array(spectra.length).map((_, i) => {
    const atom = i >> 1 & ATOMS - 1;
    const pair = Math.floor(i % BANK / (2 * ATOMS));
    return spectra[i - i % BANK + atom * ATOMS + 2 * pair + i % 2];
  });

/** @param {Float64Array} spectra */
function gramMatrices(spectra) {
  const grams = new Float32Array(spectra.length);
  for (let bank = 0; bank < grams.length; bank += BANK) {
    for (let a = 0; a < ATOMS; a++) {
      for (let b = 0; b <= a; b++) {
        let product = 0;
        for (let i = bank; i < bank + ATOMS; i++) {
          product += spectra[i + a * ATOMS] * spectra[i + b * ATOMS];
        }
        grams[bank + a * ATOMS + b] = grams[bank + b * ATOMS + a] = product / LAYOUT.ATOM_UNIT ** 2;
      }
    }
  }
  return grams;
}

/** @param {Dictionary} dictionary */
function symbolRates({ words, atomWords }) {
  const cdfs = words.subarray(atomWords);
  return Uint8Array.from(cdfs, (start, i) => {
    const end = (i + 1) % SYMBOLS ? cdfs[i + 1] : 65536;
    return clamp(rint(BIT * Math.log2(65536 / (end - start + 1))), 0, 255);
  });
}

/**
 * With bank 0's in raster order of frequency.
 * @param {Dictionary} dictionary
 */
function ratesOfAtoms({ atomRates }) {
  const rates = new Float32Array(atomRates.length);
  atomRates.forEach((eighths, i) => {
    const learned = Math.floor(i / (DENSITIES * ATOMS)) % 2;
    const atom = i % ATOMS;
    rates[i - atom + (learned ? atom : BASES.SCAN[atom])] = eighths * BIT / 8;
  });
  return rates;
}

/** @param {Float32Array} atomRates */
const typicalRates = (atomRates) =>
  new Int16Array(atomRates.length / DENSITIES).map((_, i) => {
    const line = Math.floor(i / ATOMS) * DENSITIES + T.TYPICAL_DENSITY;
    return Math.min(atomRates[line * ATOMS + i % ATOMS] + BIT, T.HIGHEST_TYPICAL_RATE);
  });

/**
 * For each bank context: bank 0, then the others from the cheapest.
 * @param {Dictionary} dictionary
 * @param {Uint8Array} rates
 */
function bankOrder({ bankCounts }, rates) {
  const order = [];
  for (let context = LAYOUT.BANK_CONTEXT; context < LAYOUT.GAP_CONTEXT; context++) {
    const count = bankCounts[Math.floor((context - LAYOUT.BANK_CONTEXT) / LAYOUT.MAX_BANKS)];
    const rate = (/** @type {number} */ bank) =>
      bank < count ? rates[context * SYMBOLS + bank] : 256;
    const learned = [...Array(LAYOUT.MAX_BANKS).keys()].slice(1);
    order.push(0, ...learned.sort((a, b) => rate(a) - rate(b)));
  }
  return Uint8Array.from(order);
}

/**
 * In the order in which sc_set_search_tables takes them.
 * @param {Dictionary} dictionary
 */
export function searchTables(dictionary) {
  const spectra = atomSpectra(dictionary);
  const rates = symbolRates(dictionary);
  const atomRates = ratesOfAtoms(dictionary);
  const order = bankOrder(dictionary, rates);
  return [paired(spectra), gramMatrices(spectra), rates, atomRates, typicalRates(atomRates), order];
}
