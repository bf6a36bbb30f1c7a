/** Paces a publisher by the server's acknowledgements. send_window.py explains the constants. */

const QUEUEING = 0.15;
const MAX_FPS = 60;
const RETRANSMISSION = 0.1;
const MAX_BACKLOG = 0.6;
const SLOW_SECONDS = 3;
const MESSAGE_RATE_SHARE = 0.8;

export class SendWindow {
  /** The server's estimate of the link, or 0. */
  bitrate = 0;
  /** The earliest time for another message, however open the window is. */
  nextSend = -Infinity;
  #rtt;
  #interval;
  /** @type {number[]} When each message should have left. */
  #departures = [];
  #acknowledged = 0;
  /** @type {number | null} */
  #queueingSince = null;
  #lastAck = 0;

  /** @param {number} rtt In seconds, as all times are. */
  constructor(rtt, maxMessageRate = Infinity) {
    this.#rtt = Math.min(rtt, 1);
    this.#interval = 1 / (MESSAGE_RATE_SHARE * Math.max(maxMessageRate, 1));
  }

  /** @param {number} now */
  hold(now) {
    this.nextSend = now + this.#interval;
  }

  /** @param {number} now */
  #lateness(now) {
    return this.#departures.length ? now - this.#departures[0] - this.#rtt : 0;
  }

  /** @param {number} now */
  isOpen(now) {
    if (this.bitrate) return this.#lateness(now) < QUEUEING + RETRANSMISSION;
    return this.#departures.length < 2 + this.#rtt * MAX_FPS && this.#lateness(now) < QUEUEING;
  }

  /** @param {number} now */
  isCongested(now) {
    const queueing = this.#lastAck - (this.#queueingSince ?? this.#lastAck);
    return Math.max(queueing, this.#lateness(now)) > SLOW_SECONDS;
  }

  /**
   * @param {number} now
   * @param {number} size
   */
  sent(now, size) {
    const start = Math.max(now, this.#departures.at(-1) ?? now);
    this.#departures.push(
      this.bitrate ? Math.min(start + 8 * size / this.bitrate, now + MAX_BACKLOG) : start,
    );
  }

  /**
   * @param {number} count
   * @param {number} now
   */
  acknowledge(count, now) {
    this.#lastAck = now;
    if (this.#lateness(now) < QUEUEING) this.#queueingSince = null;
    else this.#queueingSince ??= now;
    this.#acknowledged += this.#departures.splice(0, count - this.#acknowledged).length;
  }
}
