/** Plays a .spc file, inside the worker. */

import { parseDictionary } from "../codec/dictionary.js";
import { tell } from "./frame_sink.js";
import { DecodeError } from "../codec/packet.js";
import { arraysAt, framesIn, payload, scan } from "../codec/spc.js";

export class Playback {
  /** @type {ReturnType<typeof framesIn>} */
  #frames = [];
  #next = 0;
  #bytes = 0;
  #paused = false;
  /** Goes up with each command, which ends the run before it. */
  #run = 0;

  /**
   * @param {import("./frame_sink.js").FrameSink} sink
   * @param {Blob} file
   */
  constructor(sink, file) {
    this.sink = sink;
    this.file = file;
    this.#open().catch((error) => tell({ type: "state", state: "error", text: error.message }));
  }

  async #open() {
    const entries = await scan(this.file);
    for (const entry of entries.filter(({ kind }) => kind === "D")) {
      const dictionary = await payload(this.file, entry).then(parseDictionary).catch(() => null);
      if (dictionary) this.sink.decoder.dictionaries.set(dictionary.id, dictionary);
    }
    const frames = framesIn(entries);
    if (!frames.length) throw new DecodeError("This file holds no whole frame.");
    if (!this.sink.decoder.dictionaries.size) {
      throw new DecodeError("This file's dictionary is damaged.");
    }
    this.#frames = frames.map((frame) => ({ ...frame, time: frame.time - frames[0].time }));
    this.seek(0);
  }

  /** @param {boolean} paused */
  pause(paused) {
    this.#paused = paused;
    if (paused) this.#run++;
    else if (this.#next >= this.#frames.length) this.seek(0);
    else this.#play(this.#next);
  }

  /**
   * Shows the last frame at or before a time.
   * @param {number} seconds
   */
  seek(seconds) {
    if (!this.#frames.length) return;
    const target = Math.max(this.#frames.findLastIndex(({ time }) => time <= seconds), 0);
    this.#next = Math.max(
      this.#frames.findLastIndex(({ kind }, i) => kind === "K" && i <= target),
      0,
    );
    this.#play(target);
  }

  /**
   * Decodes unseen up to frame `first`, then keeps time.
   * @param {number} first
   */
  async #play(first) {
    const run = ++this.#run, frames = this.#frames, duration = frames[frames.length - 1].time;
    tell({ type: "state", state: "playing" });
    for (let origin = 0; this.#next < frames.length;) {
      const index = this.#next, { time, length } = frames[index];
      const data = await payload(this.file, frames[index]).catch(() => new Uint8Array());
      const arrays = index < first ? null : await arraysAt(this.file, frames[index].arrays);
      if (index <= first) origin = performance.now() - 1000 * time;
      else await new Promise((wake) => setTimeout(wake, origin + 1000 * time - performance.now()));
      if (run !== this.#run) return;
      this.#next++;
      try {
        this.sink.feed(
          data,
          index < first ? null : { bytes: this.#bytes += length, time, duration, arrays },
        );
      } catch (error) {
        if (!(error instanceof DecodeError)) throw error; // damage lasts until the next key frame
      }
      if (this.#paused && index >= first) return;
    }
    this.#paused = true;
    tell({ type: "state", state: "ended" });
  }
}
