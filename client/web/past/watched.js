/**
 * Keeps the packets that a viewer has been sent, so that it can go back without a server's help.
 * One viewer may get no key frame for a minute, so the decoder's state is kept now and then too.
 */

import { KEY } from "../codec/packet.js";
import { tell } from "../player/frame_sink.js";

/** @typedef {import("../codec/decoder.js").Decoder} Decoder */
/** @typedef {{data: Uint8Array, arrays?: Record<string, Uint8Array>, isShown: boolean, time: number}} Frame */
/** @typedef {{index: number, time: number, size: number, restore: () => void}} Checkpoint After that frame. */
/**
 * A GOP, with the sound that came meanwhile. Times are the server's Unix time.
 * @typedef {object} Chunk
 * @property {Frame[]} frames
 * @property {{time: number, data: Uint8Array}[]} sounds
 * @property {Checkpoint[]} checkpoints
 * @property {number} start
 * @property {number} end
 * @property {number} size
 */

const MAX_PACKET_BYTES = 96 << 20;
const MAX_CHECKPOINT_BYTES = 96 << 20;
const PACKET_OVERHEAD = 300; // bytes
const CHECKPOINT_FRAMES = 150; // more than a GOP with layers has, and a fifth of a second to decode
const SOUND_SECONDS = 60; // of a chunk without video
const REPORT_MS = 500;

export class Watched {
  /** @type {Chunk[]} */
  chunks = [];
  #size = 0;
  #reported = 0;

  /**
   * @param {number} time
   * @param {boolean} isNew
   * @param {number} size
   */
  #extend(time, isNew, size) {
    const last = this.chunks.at(-1);
    const start = Math.max(time, (last?.end ?? 0) + 1e-5);
    const chunk = last && !isNew
      ? last
      : { frames: [], sounds: [], checkpoints: [], start, end: start, size: 0 };
    if (chunk !== last) this.chunks.push(chunk);
    chunk.end = start;
    chunk.size += size + PACKET_OVERHEAD;
    this.#size += size + PACKET_OVERHEAD;
    while (this.#size > MAX_PACKET_BYTES && this.chunks.length) {
      this.#size -= this.chunks.shift()?.size ?? 0;
    }
    if (performance.now() - this.#reported > REPORT_MS) {
      this.#reported = performance.now();
      tell({ type: "watched", spans: this.chunks.map(({ start, end }) => [start, end]) });
    }
    return chunk;
  }

  /**
   * Returns the time under which it is kept, since times must rise.
   * @param {Frame} frame
   */
  add(frame) {
    const isKey = Boolean(frame.data[0] & KEY);
    if (!isKey && !this.chunks.at(-1)?.frames.length) return; // its GOP alone was over the limit
    const parts = [frame.data, ...Object.values(frame.arrays ?? {})];
    const chunk = this.#extend(
      frame.time,
      isKey,
      parts.reduce((sum, part) => sum + part.length, 0),
    );
    chunk.frames.push({ ...frame, time: chunk.end });
    return chunk.end;
  }

  /**
   * @param {Uint8Array[]} packets
   * @param {number} time
   */
  addSound(packets, time) {
    for (const data of packets) {
      const last = this.chunks.at(-1);
      const isNew = !last || (!last.frames.length && time - last.start > SOUND_SECONDS);
      const chunk = this.#extend(time, isNew, data.length);
      chunk.sounds.push({ time: chunk.end, data });
    }
  }

  /**
   * Call it when the decoder has taken the last frame that was added.
   * @param {Decoder} decoder
   */
  noteDecoded(decoder) {
    const chunk = this.chunks.at(-1);
    const index = (chunk?.frames.length ?? 0) - 1;
    if (!chunk || index < CHECKPOINT_FRAMES || index % CHECKPOINT_FRAMES) return;
    chunk.checkpoints.push({ index, time: chunk.end, ...decoder.snapshot() });
    this.#thinCheckpoints(chunk.end);
  }

  /**
   * Drops those that leave the shortest gaps for their age, so the recent past stays quick.
   * @param {number} now
   */
  #thinCheckpoints(now) {
    const all = this.chunks.flatMap((chunk) =>
      chunk.checkpoints.map((checkpoint, i, { [i - 1]: before, [i + 1]: after }) => {
        const gap = (after?.time ?? chunk.end) - (before?.time ?? chunk.start);
        return { chunk, checkpoint, worth: gap / (now - checkpoint.time + 1) };
      })
    );
    let size = 0;
    for (const { chunk, checkpoint } of all.sort((a, b) => b.worth - a.worth)) {
      size += checkpoint.size;
      if (size > MAX_CHECKPOINT_BYTES) {
        chunk.checkpoints.splice(chunk.checkpoints.indexOf(checkpoint), 1);
      }
    }
  }
}
