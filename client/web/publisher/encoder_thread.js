/** The page's side of encoder/worker.js. */

import { withoutCredentials } from "../protocol/address.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */

const WORKER = withoutCredentials(new URL("../encoder/worker.js", import.meta.url));

export class EncoderThread {
  #worker = new Worker(WORKER, { type: "module" });
  /** @type {((reply: Message) => void)[]} */
  #waiting = [];

  constructor() {
    this.#worker.onmessage = ({ data }) => this.#waiting.shift()?.(data);
    this.#worker.onerror = () => this.#waiting.shift()?.({ error: "its worker did not start" });
  }

  /** How many pictures it has yet to finish. */
  get backlog() {
    return this.#waiting.length;
  }

  /**
   * @param {Message} message
   * @param {Transferable[]} transfer
   */
  async #call(message, transfer) {
    this.#worker.postMessage(message, transfer);
    const { result, error } = await new Promise((resolve) => this.#waiting.push(resolve));
    if (error) throw new Error(error);
    return result;
  }

  /**
   * Loads the encoder and the dictionary. Call it first.
   * @param {string} url The stream's.
   * @param {Message} welcome
   */
  start(url, welcome) {
    return this.#call({ url, welcome }, []);
  }

  /**
   * Takes the picture's data away from the caller.
   * @param {Message} job As encoder/link_encoder.js describes it.
   * @returns {Promise<Uint8Array>}
   */
  encode(job) {
    return this.#call(job, [job.picture.data.buffer]);
  }

  /** Calls that are waiting never return. */
  close() {
    this.#worker.terminate();
  }
}
