/** Holds a player's pictures back until every clock that it follows has reached their timestamps. */

/** @typedef {import("../protocol/msgpack.js").Message} Message */

const MAX_WAIT_MS = 1200;
const MAX_PICTURES = 40;
const INTERVAL_GAIN = 0.25;

/** @type {Set<PictureQueue>} */
const queues = new Set();

// Streams whose timestamps arrive further apart than this share no clock.
const MAX_OFFSET = 2; // seconds
const STALL_SECONDS = 0.3; // beyond its usual interval, after which a stream is not waited for
const MAX_SLACK = 0.05; // seconds by which a slow stream's next timestamp may come early

export class PictureQueue {
  /** Players of one group are shown in step. An empty name is none. */
  group = "";
  /** @type {() => number} Gives the timestamp that is being heard. */
  soundClock = () => Infinity;
  /** @type {{picture: Message, arrived: number}[]} */
  #waiting = [];
  #newest = { timestamp: NaN, arrived: 0 };
  #interval = 0;
  #paint;

  /** @param {(picture: Message) => void} paint */
  constructor(paint) {
    this.#paint = paint;
    queues.add(this);
  }

  close() {
    queues.delete(this);
    this.#waiting = [];
  }

  /** Seconds from the newest picture's timestamp to its arrival, by `performance.now`. */
  get transit() {
    return this.#newest.arrived / 1000 - this.#newest.timestamp;
  }

  /** @param {Message} picture */
  push(picture) {
    const arrived = performance.now();
    const timestamp = picture.timestamp ?? NaN;
    const step = timestamp - this.#newest.timestamp;
    // The shortest recent step, since frames may be dropped.
    if (step > 0) this.#interval = Math.min(step, this.#interval + INTERVAL_GAIN * step);
    this.#newest = { timestamp, arrived };
    if (!this.#waiting.length) requestAnimationFrame(() => this.#release());
    this.#waiting = [...this.#waiting, { picture, arrived }].slice(-MAX_PICTURES);
  }

  /**
   * Returns the time up to which no further picture of this stream is expected.
   * @param {PictureQueue} other The one that asks.
   */
  #horizonFor(other) {
    const silence = (performance.now() - this.#newest.arrived) / 1000;
    const isAwaited = this !== other && this.group && this.group === other.group &&
      silence < this.#interval + STALL_SECONDS &&
      Math.abs(this.transit - other.transit) < MAX_OFFSET;
    const slack = Math.min(this.#interval / 2, MAX_SLACK);
    return isAwaited ? this.#newest.timestamp + this.#interval - slack : Infinity;
  }

  #release() {
    const horizon = Math.min(
      this.soundClock(),
      ...[...queues].map((each) => each.#horizonFor(this)),
    );
    const due = this.#waiting.findLastIndex(({ picture, arrived }, i) =>
      picture.isStill || !(picture.timestamp > horizon) ||
      performance.now() - arrived > MAX_WAIT_MS ||
      (!i && this.#waiting.length === MAX_PICTURES)
    );
    const shown = this.#waiting.splice(0, due + 1).at(-1);
    if (this.#waiting.length) requestAnimationFrame(() => this.#release());
    if (shown) this.#paint(shown.picture);
  }
}
