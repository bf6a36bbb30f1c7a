/** Publishes a video track, paced by the server's acknowledgements. */

import { eachFrame, toPicture } from "./capture.js";
import { Connection } from "./connection.js";

const QUEUEING_MS = 150, MOST_FPS = 60;

export class Publisher {
  sent = 0;
  dropped = 0;
  /**
   * The streams that the server makes of this one.
   * @type {string[]}
   */
  processed = [];
  /**
   * Called when the stream goes live, or with the reason why it is not.
   * @type {(live: boolean, reason?: string) => void}
   */
  onstate = () => {};
  /**
   * When each unacknowledged picture was sent.
   * @type {number[]}
   */
  #flights = [];
  #acknowledged = 0;
  #roundTrip = 0;
  /** 0 while there is no connection. */
  #maxPixels = 0;
  #refusal = "";

  /**
   * @param {URL} url
   * @param {string} token
   */
  constructor(url, token) {
    this.raw = /^(localhost|127\.\d+\.\d+\.\d+|\[::1\])$/.test(url.hostname);
    this.connection = new Connection(url.href, {
      role: "publish",
      token,
      resume: crypto.randomUUID(),
    });
    this.connection.onmessage = (message) => {
      if (message.type === "ack") {
        this.#flights.splice(0, message.count - this.#acknowledged);
        this.#acknowledged = message.count;
        return;
      }
      const live = message.type === "welcome";
      this.#flights = [];
      this.#acknowledged = 0;
      this.#roundTrip = Math.min(performance.now() - this.connection.greeted, 1000);
      this.#maxPixels = live ? message.max_pixels : 0;
      this.processed = message.processed ?? [];
      this.#refusal = live ? "" : message.message ?? this.#refusal;
      this.onstate(live, this.#refusal);
    };
  }

  get #isOpen() {
    const flights = this.#flights, age = performance.now() - (flights[0] ?? Infinity);
    const few = flights.length < 2 + this.#roundTrip * MOST_FPS / 1000;
    return this.#maxPixels > 0 && few && age < this.#roundTrip + QUEUEING_MS;
  }

  /**
   * Resolves when the track ends.
   * @param {MediaStreamTrack} track
   * @param {HTMLVideoElement} video
   */
  async run(track, video) {
    let last = 0;
    /** @param {VideoFrame | HTMLVideoElement} frame */
    const send = async (frame) => {
      if (!this.#isOpen) return void this.dropped++;
      last = performance.now();
      const timestamp = Date.now() / 1000,
        picture = await toPicture(frame, this.raw, this.#maxPixels);
      if (!this.#maxPixels) return;
      this.#flights.push(performance.now());
      this.connection.send({ type: "picture", timestamp, ...picture });
      this.sent++;
    };
    // A still screen gives no frames, yet its last one may have been dropped.
    const repeat = setInterval(
      () => video.videoWidth && performance.now() - last > 500 && send(video),
      250,
    );
    try {
      await eachFrame(track, video, send);
    } finally {
      clearInterval(repeat);
      this.connection.close();
    }
  }
}
