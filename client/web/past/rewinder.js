/** Shows any moment of a stream's past, inside the worker. The page keeps the time. */

import { parseFrameData, parseHeader } from "../codec/packet.js";
import { tell } from "../player/frame_sink.js";
import { Cursor } from "./cursor.js";
import { Kept } from "./kept.js";

/** @typedef {import("./watched.js").Chunk} Chunk */
/** @typedef {import("./watched.js").Frame} Frame */
/**
 * With `step`, the frame after or before `time`. With `isHeard`, the sound since the last request.
 * @typedef {{time: number, step?: number, isPlaying?: boolean, isHeard?: boolean, isKept?: boolean}} Request
 */

const MIN_PAUSE = 0.5; // seconds
const MAX_PAUSE = 3;
const ROUNDING = 2e-6; // of times in an address
const CACHED_CHUNKS = 6;
const PREFETCH_SECONDS = 1.5;
const TRAIL_FRAMES = 900; // that a plot shows
const MAX_ADVANCE = 1; // seconds; a longer step forwards is a jump

/**
 * Returns how long a chunk's last picture stands before there is a gap.
 * @param {Chunk} chunk
 */
function pauseAfter({ frames, start, end }) {
  const interval = frames.length > 1 ? (end - start) / (frames.length - 1) : MAX_PAUSE;
  return Math.min(MIN_PAUSE + 2 * interval, MAX_PAUSE);
}

/** @param {Frame} frame */
function plotsOf({ data, time }) {
  try {
    return {
      arrived: time,
      data: { plots: parseFrameData(parseHeader(data).sideData).data?.plots },
    };
  } catch {
    return { arrived: time };
  }
}

export class Rewinder {
  #live;
  #kept;
  #cursor;
  /** @type {Chunk[]} The server's, the last used last. */
  #cache = [];
  /** @type {WeakMap<Chunk, Promise<Chunk | null>>} */
  #following = new WeakMap();
  /** @type {Chunk | null} */
  #chunk = null;
  /** @type {Frame | undefined} */
  #shown;
  #time = NaN;
  #isGap = false;
  /** @type {Request | null} Only the latest waits. */
  #waiting = null;
  #isBusy = false;
  #isClosed = false;

  /**
   * @param {import("../player/live.js").Live} live
   * @param {string} token
   */
  constructor(live, token) {
    this.#live = live;
    this.#kept = new Kept(live.url, token, live.sink.decoder);
    this.#cursor = new Cursor(live.sink);
    live.standAside();
  }

  close() {
    this.#isClosed = true;
    this.#live.takeOver();
  }

  /** @param {Request} request */
  async request(request) {
    this.#waiting = request;
    if (this.#isBusy) return;
    this.#isBusy = true;
    for (let next; (next = this.#waiting) && !this.#isClosed;) {
      this.#waiting = null;
      await (next.step ? this.#step(next) : this.#goTo(next));
    }
    this.#isBusy = false;
  }

  /**
   * @param {"at" | "after"} relation
   * @param {number} time
   */
  async #fetch(relation, time) {
    const chunk = await this.#kept.fetch(relation, time).catch(() => null);
    if (chunk) {
      this.#cache = [...this.#cache.filter(({ start }) => start !== chunk.start), chunk].slice(
        -CACHED_CHUNKS,
      );
    }
    return chunk;
  }

  /**
   * Returns the server's next chunk, or a longer edition of one that was still growing.
   * @param {Chunk} chunk
   */
  #after(chunk) {
    const asked = this.#following.get(chunk) ?? this.#fetch("after", chunk.end + ROUNDING);
    this.#following.set(chunk, asked);
    asked.then((found) => found || this.#following.delete(chunk));
    return asked;
  }

  /**
   * Returns the chunk that was playing. The server's are of the full size, so they come first.
   * @param {Request} request
   */
  async #chunkAt({ time, isKept, isPlaying }) {
    if (!isKept) return this.#live.watched?.chunks.findLast(({ start }) => start <= time) ?? null;
    const before = this.#cache.filter(({ start }) => start <= time).sort((a, b) => a.end - b.end)
      .at(-1);
    if (!before || time > before.end + MAX_PAUSE) return await this.#fetch("at", time);
    if (time <= before.end) {
      if (isPlaying && before.end - time < PREFETCH_SECONDS && !this.#following.has(before)) {
        this.#after(before);
      }
      return before;
    }
    const next = await this.#after(before);
    if (next && next.end < time) return await this.#fetch("at", time);
    return next && next.start <= time ? next : before;
  }

  /** @param {Request} request */
  async #goTo(request) {
    const { time, isHeard, isPlaying } = request;
    const chunk = await this.#chunkAt(request);
    if (this.#isClosed) return;
    const since = this.#time;
    const isAdvance = time >= since && time - since < MAX_ADVANCE;
    if (isHeard && isAdvance) {
      const sounds = [...new Set([this.#chunk, chunk])].flatMap((each) => each?.sounds ?? []);
      const due = sounds.filter((sound) => sound.time > since && sound.time <= time);
      const packets = [...new Map(due.map((sound) => [sound.time, sound.data])).values()];
      if (packets.length) tell({ type: "sound", packets });
    }
    this.#time = time;
    this.#chunk = chunk;
    const index =
      chunk?.frames.findLastIndex((frame) => frame.isShown && frame.time <= time + ROUNDING) ?? -1;
    const isInside = chunk && chunk.start <= time + ROUNDING &&
      time <= chunk.end + pauseAfter(chunk);
    const isShown = chunk && index >= 0 && this.#show(chunk, index, !isAdvance, !isPlaying);
    this.#reportGap(!isInside || (index >= 0 && !isShown));
  }

  /** @param {boolean} isGap */
  #reportGap(isGap) {
    if (isGap !== this.#isGap) tell({ type: "gap", isGap });
    this.#isGap = isGap;
  }

  /**
   * @param {Chunk} chunk
   * @param {number} index
   * @param {boolean} isJump Then the plots need what came before.
   * @param {boolean} isStill
   */
  #show(chunk, index, isJump, isStill) {
    const frame = chunk.frames[index];
    if (frame.time === this.#shown?.time) return true;
    this.#shown = frame;
    const trail = isJump
      ? chunk.frames.slice(Math.max(index - TRAIL_FRAMES, 0), index).map(plotsOf)
      : null;
    const info = { arrived: frame.time, arrays: frame.arrays, bytes: 0, delay: 0, trail, isStill };
    return this.#cursor.show(chunk, index, info);
  }

  /**
   * @param {Chunk} chunk
   * @param {number} step
   */
  #neighbour(chunk, step) {
    const watched = this.#live.watched?.chunks ?? [];
    const next = watched.includes(chunk) && watched[watched.indexOf(chunk) + step];
    if (next) return next;
    return step > 0 ? this.#after(chunk) : this.#fetch("at", chunk.start - 2 * ROUNDING);
  }

  /**
   * A step from the live picture is taken among the packets that gave it, whose times it has.
   * @param {Request} request
   */
  async #step({ time, step = 1 }) {
    const from = this.#shown?.time ?? time;
    const isBeyond = (/** @type {Frame} */ frame) =>
      frame.isShown && (frame.time - from) * step > ROUNDING;
    const find = (/** @type {Chunk | null} */ chunk) =>
      (step > 0 ? chunk?.frames.findIndex(isBeyond) : chunk?.frames.findLastIndex(isBeyond)) ?? -1;
    let chunk = this.#chunk ?? await this.#chunkAt({ time });
    if (chunk && find(chunk) < 0) chunk = await this.#neighbour(chunk, step);
    const index = find(chunk);
    if (!chunk || index < 0 || this.#isClosed) return;
    this.#chunk = chunk;
    this.#time = chunk.frames[index].time;
    this.#reportGap(!this.#show(chunk, index, false, true));
  }
}
