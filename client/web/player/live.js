/** Watches a live stream, inside the worker. */

import { Connection } from "../protocol/connection.js";
import { fetchDictionary, parseDictionary } from "../codec/dictionary.js";
import { tell } from "./frame_sink.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */

export class Live {
  #count = 0;
  #bytes = 0;
  #delay = 0;
  /** Seconds from this machine's clock to the server's. */
  #clockOffset = 0;
  #isAside = false;
  /** @type {import("../past/watched.js").Watched | undefined} */
  watched;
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
    if (!this.#isAside) this.connection.send({ type: "pause", paused });
  }

  /** Leaves the decoder to the past. Packets go on coming, and are only kept. */
  standAside() {
    this.#isAside = true;
    this.connection.send({ type: "pause", paused: !this.watched });
    tell({ type: "state", state: "past" });
  }

  /** A new connection starts with all that the current picture depends on. */
  takeOver() {
    this.connection.restart();
    this.#queue = this.#queue.then(() => {
      this.#isAside = false;
      tell({ type: "state", state: "connecting" });
    });
  }

  /** @param {Message} state */
  #report(state) {
    const { arrays, hasAudio, fullSize } = state;
    tell({
      type: "state",
      ...this.#isAside ? { state: "past", arrays, hasAudio, fullSize } : state,
    });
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
  #rightsIn({ may_control, max_message_rate, keeps_past }) {
    const takesInput = this.connection.features.includes("input");
    return {
      takesInput,
      mayControl: Boolean(may_control),
      maxRate: max_message_rate,
      keepsPast: keeps_past,
    };
  }

  /** @param {Message} message */
  #play({ data, arrays, show = true }) {
    const arrived = this.#now - this.#delay;
    for (const part of [data, ...Object.values(arrays ?? {})]) this.#bytes += part.length;
    const info = { bytes: this.#bytes, delay: this.#delay, age: this.#age, arrays, arrived };
    if (show) this.#age = 0;
    const kept = this.watched?.add({ data, arrays, isShown: show, time: arrived });
    if (this.#isAside) return;
    this.sink.feed(data, show ? { ...info, arrived: kept ?? arrived } : null);
    this.watched?.noteDecoded(this.sink.decoder);
  }

  /** @param {Uint8Array[]} packets */
  #hear(packets) {
    this.watched?.addSound(packets, this.#now);
    if (!this.#isAside) tell({ type: "sound", packets });
  }

  get #now() {
    return Date.now() / 1000 + this.#clockOffset;
  }

  /** @param {Message} message */
  async #handle(message) {
    switch (message.type) {
      case "welcome":
        this.#count = 0;
        this.#refused = false;
        this.#clockOffset = message.time ? message.time - Date.now() / 1000 : 0;
        tell({ type: "rights", rights: this.#rightsIn(message) });
        if (this.#paused) this.pause(true);
        if (this.#hello.width) this.fit(this.#hello.width);
        if (this.#wanted) this.subscribe(this.#wanted);
        return;
      case "status":
        this.#age = message.age ?? 0;
        if (message.problem) return this.#report({ state: "error", text: message.problem });
        return this.#report({
          state: message.live ? "live" : "offline",
          listens: message.listens,
          arrays: message.arrays,
          hasAudio: message.has_audio,
          fullSize: message.full_size,
        });
      case "refusal":
        this.#refused = true;
        return this.#report({ state: "error", text: message.message });
      case "lost":
        tell({ type: "rights", rights: null });
        if (!this.#refused) this.#report({ state: "connecting" });
        return;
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
      case "audio":
        return this.#hear(message.packets);
      case "probe":
        break;
      case "coded":
        this.#delay = message.delay || this.#delay;
        this.#play(message);
        break;
      default:
        return;
    }
    this.#count++;
    if (message.ack !== false) this.connection.send({ type: "ack", count: this.#count });
  }
}
