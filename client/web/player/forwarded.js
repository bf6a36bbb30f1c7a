/** Plays the packets that a notebook's kernel forwards, inside the worker. */

import { parseDictionary } from "../codec/dictionary.js";
import { tell } from "./frame_sink.js";
import { DecodeError } from "../codec/packet.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */

/** @param {DataView} view */
const bytesOf = (view) => new Uint8Array(view.buffer, view.byteOffset, view.byteLength);

export class Forwarded {
  #bytes = 0;
  #paused = false;
  /** The kernel's count of the last packet. */
  #count = Number.MAX_SAFE_INTEGER;
  /** Seconds that the next picture was old when it was sent. */
  #age = 0;
  #queue = Promise.resolve();

  /**
   * @param {import("./frame_sink.js").FrameSink} sink
   * @param {MessagePort} port
   */
  constructor(sink, port) {
    this.sink = sink;
    this.port = port;
    port.onmessage = ({ data }) => {
      this.#queue = this.#queue.then(() => this.#handle(data)).catch((error) =>
        tell({ type: "state", state: "error", text: error.message })
      );
    };
  }

  /**
   * Decoding goes on, because other views may share the stream.
   * @param {boolean} paused
   */
  pause(paused) {
    this.#paused = paused;
  }

  /** @param {Message} input */
  send(input) {
    this.port.postMessage({ ...input, data: [...input.data ?? []], count: this.#count });
  }

  /** @param {Message} message */
  async #handle(message) {
    if (message.type === "state") {
      this.#age = message.age ?? 0;
      tell(message);
    } else if (message.type === "rights") tell(message);
    else if (message.type === "packet") this.#play(message);
    else {
      for (const file of message.files) {
        const dictionary = await parseDictionary(bytesOf(file));
        this.sink.decoder.dictionaries.set(dictionary.id, dictionary);
      }
    }
  }

  /** @param {Message} packet */
  #play({ data, masks, show, delay, count }) {
    this.#bytes += data.byteLength;
    this.#count = count;
    try {
      const arrays = masks && { masks: bytesOf(masks) };
      const info = { bytes: this.#bytes, delay, age: this.#age, arrays };
      this.sink.feed(bytesOf(data), show && !this.#paused ? info : null);
      if (show) this.#age = 0;
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error; // a late view waits for a key frame
    }
    this.port.postMessage({ type: "ack", count });
  }
}
