/** What there is of some streams' past: on the server, and in the players' memory. */

import { get } from "../pages/page.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */
/** @typedef {number[][]} Spans Each has a start and an end, in Unix time. */

const SHORT_GAP = 1; // seconds; playback runs through one, and jumps over a longer one
const LIVE_SECONDS = 4; // a span that ends so lately is still growing

/**
 * @param {Spans} spans
 * @param {number} time
 */
const covers = (spans, time) =>
  spans.some(([start, end]) => start <= time && time <= end + SHORT_GAP);

export class Coverage {
  /** @type {Message[]} By stream, the server's answer for the span in view. */
  kept = [];
  /** @type {Spans[]} */
  watched = [];
  #names;
  #clockOffset = 0;
  #asked = 0;
  #view = [0, Infinity];

  /** @param {string[]} names */
  constructor(names) {
    this.#names = names;
  }

  get now() {
    return Date.now() / 1000 + this.#clockOffset;
  }

  /** @param {number} time The server's, as of this moment. */
  setClock(time) {
    this.#clockOffset = time - Date.now() / 1000;
  }

  /** @param {number[] | null} view */
  async refresh(view) {
    const asked = ++this.#asked;
    const query = view ? `?from=${Math.max(view[0], 1)}&to=${view[1]}` : "";
    const ask = async (/** @type {string} */ name) =>
      (await get(`api/streams/${encodeURIComponent(name)}/timeline${query}`)).json();
    const answers = await Promise.all(this.#names.map(ask));
    if (asked !== this.#asked) return;
    this.kept = answers;
    this.#view = view ?? [0, Infinity];
    this.setClock(answers[0].now);
  }

  /**
   * Returns the server's spans. One that was growing when it was reported has grown on.
   * @param {Message | undefined} answer
   * @returns {Spans}
   */
  #keptSpans(answer) {
    if (!answer?.start) return [];
    const outside = [[answer.start, this.#view[0]], [this.#view[1], answer.end]];
    const growing = answer.now - answer.end < SHORT_GAP ? [[answer.end, this.now]] : [];
    return [...answer.content, ...outside.filter(([start, end]) => start < end), ...growing];
  }

  /** @returns {Spans} Of all the streams. */
  get spans() {
    return [...this.kept.flatMap((answer) => this.#keptSpans(answer)), ...this.watched.flat()];
  }

  get oldest() {
    return this.spans.reduce((oldest, [start]) => Math.min(oldest, start), this.now);
  }

  get newest() {
    return this.isLive ? this.now : this.#end || this.now;
  }

  get #end() {
    return this.spans.reduce((newest, [, end]) => Math.max(newest, end), 0);
  }

  get isLive() {
    return this.now - this.#end < LIVE_SECONDS;
  }

  /**
   * Returns whether the server is the one to ask for a moment.
   * @param {number} index Of the stream.
   * @param {number} time
   */
  isKept(index, time) {
    const spans = this.#keptSpans(this.kept[index]);
    return covers(spans, time) || (spans.length > 0 && !covers(this.watched[index] ?? [], time));
  }

  /**
   * Returns the time itself, or the end of the gap that it is in, or null after the last span.
   * @param {number} time
   */
  nextFrom(time) {
    const { spans } = this;
    if (covers(spans, time)) return time;
    const next = spans.reduce(
      (first, [start]) => start > time ? Math.min(first, start) : first,
      Infinity,
    );
    return next < Infinity ? next : null;
  }
}
