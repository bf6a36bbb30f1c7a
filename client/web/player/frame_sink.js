/** The worker's side of painting: only the newest picture goes to the page. */

import { parseFrameData } from "../codec/packet.js";
import { load } from "../protocol/address.js";
import { GpuPainter } from "./painter.js";

/** @typedef {import("../codec/decoder.js").Decoder} Decoder */
/** @typedef {import("../protocol/msgpack.js").Message} Message */

/**
 * @param {Message} message
 * @param {Transferable[]} [transfer]
 */
export const tell = (message, transfer = []) =>
  /** @type {any} */ (self).postMessage(message, transfer);

export class FrameSink {
  overlay = false;
  #painter = GpuPainter.create();
  #busy = false;
  /** @type {Message | null} */
  #waiting = null;

  /** @param {Decoder} decoder */
  constructor(decoder) {
    this.decoder = decoder;
  }

  /**
   * Decodes a packet. With `info`, its picture is sent with them once the page is free.
   * @param {Uint8Array} data
   * @param {Message | null} info
   */
  feed(data, info) {
    this.#waiting = null;
    this.decoder.decode(data);
    this.#waiting = info;
    if (!this.#busy) this.flush();
  }

  /** Forgets a picture that has yet to be sent, before the decoder is used for another. */
  discard() {
    this.#waiting = null;
  }

  /** Called when the page has painted the last picture. */
  async flush() {
    const info = this.#waiting;
    this.#busy = Boolean(info);
    this.#waiting = null;
    if (!info) return;
    const { sequence, sideData, timestamp } = this.decoder;
    const pixels = this.#painter?.paint(this.decoder.planes(), sequence) ?? this.decoder.rgba();
    const blocks = this.overlay ? this.decoder.blocks() : null;
    const picture = {
      ...sequence,
      ...parseFrameData(sideData),
      pixels,
      blocks,
      timestamp,
      ...info,
    };
    if (info.arrays) {
      const { decompressAll } = await load(new URL("../codec/arrays.js", import.meta.url));
      Object.assign(picture, { arrays: await decompressAll(info.arrays) });
    }
    tell({ type: "picture", ...picture }, ["buffer" in pixels ? pixels.buffer : pixels]);
  }
}
