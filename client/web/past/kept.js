/** Fetches chunks of what a server has kept of a stream. */

import { fetchDictionary, parseDictionary } from "../codec/dictionary.js";
import { KEY, parseHeader } from "../codec/packet.js";
import { recordsIn } from "../codec/spc.js";
import { tokenHeaders } from "../protocol/address.js";
import { unpack } from "../protocol/msgpack.js";

/** @typedef {import("./watched.js").Chunk} Chunk */

export class Kept {
  #streamUrl;
  #token;
  #decoder;
  /** @type {Set<string>} A live viewer may have a dictionary only in part. */
  #wholeDictionaries = new Set();

  /**
   * @param {string} streamUrl
   * @param {string} token
   * @param {import("../codec/decoder.js").Decoder} decoder It is given the dictionaries.
   */
  constructor(streamUrl, token, decoder) {
    this.#streamUrl = streamUrl;
    this.#token = token;
    this.#decoder = decoder;
  }

  /**
   * @param {Uint8Array} key
   * @param {Uint8Array | undefined} file
   */
  async #learnDictionary(key, file) {
    const id = parseHeader(key).sequence?.dictionary ?? "";
    if (this.#wholeDictionaries.has(id)) return;
    const dictionary = await (file ? parseDictionary(file) : fetchDictionary(id, this.#streamUrl));
    this.#decoder.dictionaries.set(id, dictionary);
    this.#wholeDictionaries.add(id);
  }

  /**
   * Resolves to null if there is none.
   * @param {"at" | "after"} relation As the route takes it.
   * @param {number} time
   * @returns {Promise<Chunk | null>}
   */
  async fetch(relation, time) {
    const route = this.#streamUrl.replace(/streams\/([^/]+)$/, "api/streams/$1/chunk.spc");
    const url = `${route}?${relation}=${Math.max(time, 1).toFixed(6)}`;
    const response = await fetch(url, { headers: tokenHeaders(this.#token) });
    if (!response.ok) return null;
    const file = new Uint8Array(await response.arrayBuffer());
    const records = [...recordsIn(file)];
    const frames = records.flatMap(({ kind, time, data }, i) => {
      const before = records[i - 1];
      const arrays = before?.kind === "A" ? unpack(before.data.slice().buffer) : undefined;
      return "KP".includes(kind) ? [{ data, arrays, time, isShown: true }] : [];
    });
    if (frames[0]?.data[0] & KEY) {
      await this.#learnDictionary(frames[0].data, records.find(({ kind }) => kind === "D")?.data);
    }
    const sounds = records.filter(({ kind }) => kind === "S");
    const end = records.reduce((latest, { time }) => Math.max(latest, time), 0);
    return { frames, sounds, checkpoints: [], start: records[0].time, end, size: file.length };
  }
}
