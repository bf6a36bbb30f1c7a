/** Takes a decoder to any frame of a chunk, by the fewest packets. */

import { DecodeError, parseHeader } from "../codec/packet.js";

/** @typedef {import("./watched.js").Chunk} Chunk */
/** @typedef {import("./watched.js").Checkpoint} Checkpoint */

const STEPS_BACK = 12; // frames that one more checkpoint makes quick to reach

export class Cursor {
  /** @type {Chunk | null} */
  #chunk = null;
  #position = -1;
  /** All frames up to this one count as decoded. */
  #floor = -1;
  /** @type {Set<number>} */
  #decoded = new Set();
  /** @type {(Checkpoint & {chunk: Chunk, floor: number, decoded: number[]}) | null} */
  #near = null;

  /** @param {import("../player/frame_sink.js").FrameSink} sink */
  constructor(sink) {
    this.sink = sink;
  }

  /**
   * Follows the references back. Returns null if they lead to a frame that has been passed over.
   * @param {Chunk} chunk
   * @param {number} target
   */
  #pathTo({ frames }, target) {
    const path = [];
    let index = target;
    while (index > this.#position) {
      path.unshift(index);
      const { number, distance } = parseHeader(frames[index].data);
      if (!distance) return path;
      do index--; while (index >= 0 && frames[index].data[1] !== (number - distance & 255));
    }
    return path.length && index >= 0 && (index <= this.#floor || this.#decoded.has(index))
      ? path
      : null;
  }

  /**
   * @param {Chunk} chunk
   * @param {(Checkpoint & {floor?: number, decoded?: number[]}) | undefined} checkpoint
   */
  #restart(chunk, checkpoint) {
    checkpoint?.restore();
    this.#chunk = chunk;
    this.#position = checkpoint?.index ?? -1;
    this.#floor = checkpoint?.floor ?? this.#position;
    this.#decoded = new Set(checkpoint?.decoded);
  }

  /**
   * Goes on from where it is, or else from a checkpoint or the key frame.
   * @param {Chunk} chunk
   * @param {number} target
   */
  #plan(chunk, target) {
    const near = this.#near?.chunk === chunk ? [this.#near] : [];
    const starts = [...chunk.checkpoints, ...near].filter(({ index }) => index < target);
    starts.sort((a, b) => b.index - a.index);
    const isNearest = chunk === this.#chunk && this.#position >= (starts[0]?.index ?? -1);
    let path = isNearest ? this.#pathTo(chunk, target) : null;
    for (const start of [...starts, undefined]) {
      if (path) break;
      this.#restart(chunk, start);
      path = this.#pathTo(chunk, target);
    }
    return path ?? [];
  }

  /**
   * Returns false for a frame that is lost to damage.
   * @param {Chunk} chunk
   * @param {number} target
   * @param {import("../protocol/msgpack.js").Message} info It goes to the page with the picture.
   */
  show(chunk, target, info) {
    this.sink.discard();
    try {
      const path = this.#plan(chunk, target);
      path.forEach((index, step) => {
        this.sink.feed(chunk.frames[index].data, index === target ? info : null);
        this.#position = index;
        this.#decoded.add(index);
        if (step > STEPS_BACK && step === path.length - 1 - STEPS_BACK) this.#keepNear(chunk);
      });
      return path.length > 0;
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      this.#chunk = null;
      return false;
    }
  }

  /** @param {Chunk} chunk */
  #keepNear(chunk) {
    const place = { chunk, index: this.#position, time: 0, floor: this.#floor };
    this.#near = { ...place, decoded: [...this.#decoded], ...this.sink.decoder.snapshot() };
  }
}
