/** Publishes a video track, over one connection after another. */

import { eachFrame } from "./capture.js";
import { Connection } from "../protocol/connection.js";
import { unpack } from "../protocol/msgpack.js";
import { Uplink } from "./uplink.js";

// A still screen gives no frames, so its last one is repeated: quickly while the encoder sharpens
// it, and then slowly, for the key frames that newcomers need. A camera that gives none has
// frozen, and must not look live.
const STILL_MS = 250;
const SHARPENING_MS = 3000;
const QUICK_REPEAT_MS = 50;
const SLOW_REPEAT_MS = 500;

export class Publisher {
  sent = 0;
  sentBytes = 0;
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
   * Called with what the server's processing has found, and the size of the frame that it saw.
   * @type {(name: string, data: Record<string, any>, size: [number, number]) => void}
   */
  onresult = () => {};
  /** @type {(input: Record<string, any>) => void} Called with what a viewer has sent. */
  oninput = () => {};
  /** @type {Uplink | null} */
  #uplink = null;
  #refusal = "";
  #encoderProblem = "";

  /**
   * @param {URL} url
   * @param {string} token
   * @param {string} encode Where: "browser", "server", or "auto" to go by the link.
   */
  constructor(url, token, encode = "auto") {
    this.url = url.href;
    this.encode = encode;
    this.connection = new Connection(url.href, {
      role: "publish",
      token,
      resume: crypto.randomUUID(),
    });
    this.connection.onmessage = (message) => {
      if (["ack", "estimate", "layers"].includes(message.type)) {
        return this.#uplink?.handle(message);
      }
      if (message.type === "input") {
        const { kind, sender, data, sizes } = message;
        if (kind === "result") {
          this.onresult(sender, unpack(data.slice().buffer), sizes.slice(0, 2));
        } else this.oninput(message);
        return;
      }
      const live = message.type === "welcome";
      this.#uplink?.close();
      this.#uplink = live ? new Uplink(this, message) : null;
      this.processed = message.processed ?? [];
      this.#refusal = live ? "" : message.message ?? this.#refusal;
      this.onstate(live, this.#refusal);
    };
  }

  /** What is being sent. */
  get mode() {
    return this.#uplink?.mode ?? "probing";
  }

  /** Why the page does not encode, although it was to. */
  get encoderProblem() {
    return this.#encoderProblem || this.#uplink?.problem;
  }

  /** @param {number} bytes Of a frame that was sent. */
  count(bytes) {
    this.sent++;
    this.sentBytes += bytes;
  }

  /** @param {string} problem */
  leaveEncodingToServer(problem) {
    this.#encoderProblem = problem;
    this.encode = "server";
    this.#reconnect();
  }

  #reconnect() {
    this.#uplink?.close();
    this.#uplink = null;
    this.connection.restart();
  }

  /**
   * Resolves when the track ends.
   * @param {MediaStreamTrack} track
   * @param {HTMLVideoElement} video
   */
  async run(track, video) {
    /** @type {VideoFrame | HTMLVideoElement | undefined} */
    let newest;
    let captured = 0;
    let offered = 0;
    const isScreen = track.contentHint === "text";
    /** @param {VideoFrame | HTMLVideoElement} frame */
    const offer = async (frame) => {
      offered = performance.now();
      if (this.#uplink?.hasOutgrownLink) this.#reconnect();
      const sourceFps = track.getSettings().frameRate || 30;
      if (this.#uplink?.isOpen) await this.#uplink.send(frame, { sourceFps, keepsSize: isScreen });
      else if (this.mode !== "probing") this.dropped++;
    };
    const repeat = setInterval(() => {
      const still = performance.now() - captured;
      const isDue = still < SHARPENING_MS || performance.now() - offered > SLOW_REPEAT_MS;
      if (newest && isScreen && still > STILL_MS && isDue) offer(newest);
    }, QUICK_REPEAT_MS);
    const release = () => newest && "close" in newest && newest.close();
    try {
      for await (const frame of eachFrame(track, video)) {
        release();
        newest = frame;
        captured = performance.now();
        await offer(frame);
        // Chromium lends a page only a few of a camera's frames, and then stops delivering them.
        if (!isScreen) release();
      }
    } finally {
      clearInterval(repeat);
      release();
      this.#uplink?.close();
      this.connection.close();
    }
  }
}
