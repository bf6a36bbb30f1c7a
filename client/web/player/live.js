/** Watches a live stream, inside the worker. */

import { Connection } from "../protocol/connection.js";
import { fetchDictionary, parseDictionary } from "../codec/dictionary.js";
import { tell } from "./frame_sink.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */

export class Live {
  #count = 0;
  #bytes = 0;
  #delay = 0;
  /** Seconds that the next picture was old when it was sent. */
  #age = 0;
  #paused = false;
  #refused = false;
  #hello;
  /** @type {Message | undefined} Since the first hello. */
  #wanted;
  #queue = Promise.resolve();

  /**
   * @param {import("./frame_sink.js").FrameSink} sink
   * @param {{url: string, token: string, width: number, wanted: Message}} options
   */
  constructor(sink, { url, token, width, wanted }) {
    this.sink = sink;
    this.url = url;
    this.#hello = { role: "watch", token, width, ...wanted };
    this.connection = new Connection(url, this.#hello);
    // A dictionary takes a while to fetch, and what follows it has to wait.
    this.connection.onmessage = (message) => {
      this.#queue = this.#queue.then(() => this.#handle(message)).catch((error) => {
        tell({ type: "state", state: "error", text: error.message });
        setTimeout(() => this.connection.restart(), 1000);
      });
    };
  }

  /** @param {boolean} paused */
  pause(paused) {
    this.#paused = paused;
    this.connection.send({ type: "pause", paused });
  }

  /** @param {number} width The pixels that the picture is shown in, or 0 for its full size. */
  fit(width) {
    this.#hello.width = width;
    if (this.connection.features.includes("fit")) this.connection.send({ type: "fit", width });
  }

  /** @param {Message} wanted The fields of the protocol's `subscribe`. */
  subscribe(wanted) {
    Object.assign(this.#hello, wanted);
    this.#wanted = wanted;
    if (this.connection.features.includes("arrays")) {
      this.connection.send({ type: "subscribe", ...wanted });
    }
  }

  /** @param {Message} input */
  send(input) {
    this.connection.send(input);
  }

  /** @param {Message} welcome */
  #rightsIn({ may_control, max_message_rate }) {
    const takesInput = this.connection.features.includes("input");
    return { takesInput, mayControl: Boolean(may_control), maxRate: max_message_rate };
  }

  /** @param {Message} message */
  #pictureInfo({ arrays }) {
    const info = { bytes: this.#bytes, delay: this.#delay, age: this.#age, arrays };
    this.#age = 0;
    return info;
  }

  /** @param {Message} message */
  async #handle(message) {
    switch (message.type) {
      case "welcome":
        this.#count = 0;
        this.#refused = false;
        tell({ type: "rights", rights: this.#rightsIn(message) });
        if (this.#paused) this.pause(true);
        if (this.#hello.width) this.fit(this.#hello.width);
        if (this.#wanted) this.subscribe(this.#wanted);
        return;
      case "status":
        this.#age = message.age ?? 0;
        if (message.problem) return tell({ type: "state", state: "error", text: message.problem });
        return tell({
          type: "state",
          state: message.live ? "live" : "offline",
          listens: message.listens,
          arrays: message.arrays,
          fullSize: message.full_size,
        });
      case "refusal":
        this.#refused = true;
        return tell({ type: "state", state: "error", text: message.message });
      case "lost":
        tell({ type: "rights", rights: null });
        return this.#refused || tell({ type: "state", state: "connecting" });
      case "atoms": {
        const isSent = Boolean(message.data?.length);
        const dictionary =
          await (isSent
            ? parseDictionary(message.data)
            : fetchDictionary(message.id, this.url, message.dct_only));
        const { dictionaries } = this.sink.decoder;
        dictionaries.set(dictionary.id, dictionary);
        // The browser's cache lacks one that was sent, so a later connection says what it has.
        if (isSent) Object.assign(this.#hello, { dictionaries: [...dictionaries.keys()] });
        break;
      }
      case "probe":
        break;
      case "coded":
        this.#delay = message.delay || this.#delay;
        for (const part of [message.data, ...Object.values(message.arrays ?? {})]) {
          this.#bytes += part.length;
        }
        this.sink.feed(message.data, message.show === false ? null : this.#pictureInfo(message));
        break;
      default:
        return;
    }
    this.#count++;
    if (message.ack !== false) this.connection.send({ type: "ack", count: this.#count });
  }
}
