/** One connection of a publisher: has its link measured, chooses what to send, and sends it. */

import { toPicture } from "./capture.js";
import { EncoderThread } from "./encoder_thread.js";
import { SendWindow } from "./send_window.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */

const MAX_BACKLOG = 4; // pictures that wait for the encoder, as they do behind a key frame

const KEY = 0x80; // among a packet's flags
const NOISE_BYTES = 65536; // more than deflate's window, so a probe cannot be compressed

const MAX_PROBE = 1 << 20;

/** @type {(encode: string, rawFits: boolean) => boolean} */
export const encodesHere = (encode, rawFits) =>
  encode !== "server" && !(encode === "auto" && rawFits);

const seconds = () => performance.now() / 1000;

export class Uplink {
  /** @type {"probing" | "raw" | "jpeg" | "packets"} */
  mode = "probing";
  /** Why the page sends JPEGs although it was to encode. */
  problem = "";
  #publisher;
  #welcome;
  #window;
  /** @type {EncoderThread | null} */
  #encoder = null;
  #needsLayers = true;
  #closed = false;

  /**
   * @param {import("./publisher.js").Publisher} publisher
   * @param {Message} welcome
   */
  constructor(publisher, welcome) {
    this.#publisher = publisher;
    this.#welcome = welcome;
    const rtt = seconds() - publisher.connection.greeted / 1000;
    this.#window = new SendWindow(rtt, welcome.max_message_rate);
    this.#probe(0);
  }

  /** @param {Message} message */
  #post(message) {
    this.#publisher.connection.send({ ...message, sent: Math.round(performance.now()) });
  }

  /** @param {number} size */
  #probe(size) {
    const noise = crypto.getRandomValues(new Uint8Array(NOISE_BYTES));
    const padding = new Uint8Array(size);
    for (let at = 0; at < size; at += NOISE_BYTES) padding.set(noise.subarray(0, size - at), at);
    this.#post({ type: "probe", padding });
  }

  /** @param {Message} message An ack, an estimate, or whether layers are needed. */
  handle({ type, count, probe, bitrate, raw, needed }) {
    if (type === "ack") this.#window.acknowledge(count, seconds());
    else if (type === "layers") this.#needsLayers = needed;
    else if (probe) this.#probe(Math.min(probe, MAX_PROBE));
    else if (this.mode === "probing") this.#choose(bitrate, raw);
    else if (this.mode === "packets") this.#window.bitrate = bitrate;
  }

  /**
   * @param {number} bitrate
   * @param {boolean} rawFits
   */
  async #choose(bitrate, rawFits) {
    const { encode, url } = this.#publisher;
    if (!encodesHere(encode, rawFits)) {
      this.mode = rawFits ? "raw" : "jpeg";
      return;
    }
    this.#encoder = new EncoderThread();
    try {
      await this.#encoder.start(url, this.#welcome);
      this.#window.bitrate = bitrate;
      this.mode = "packets";
    } catch (error) {
      this.#encoder.close();
      this.problem = /** @type {Error} */ (error).message;
      this.mode = "jpeg";
    }
  }

  get isOpen() {
    const encoderIsFree = this.mode !== "packets" ||
      Number(this.#encoder?.backlog) < MAX_BACKLOG;
    const isDue = seconds() >= this.#window.nextSend;
    return this.mode !== "probing" && encoderIsFree && isDue && this.#window.isOpen(seconds());
  }

  /** Whether raw frames were chosen for a link that no longer carries them. */
  get hasOutgrownLink() {
    return this.mode === "raw" && this.#window.isCongested(seconds());
  }

  /**
   * Resolves once the frame is no longer needed, which may be before it is sent.
   * @param {VideoFrame | HTMLVideoElement} frame
   * @param {{sourceFps: number, keepsSize: boolean}} source
   */
  async send(frame, source) {
    const time = seconds();
    this.#window.hold(time);
    const timestamp = Date.now() / 1000;
    const pixels = await toPicture(frame, this.mode !== "jpeg", this.#welcome.max_pixels);
    /** @type {Message} */
    const picture = { ...pixels, timestamp };
    if (this.mode !== "packets") return this.#carry({ type: "picture", ...picture });
    const size = [picture.width, picture.height];
    const link = { linkBitrate: this.#window.bitrate, needsLayers: this.#needsLayers };
    this.#encoder?.encode({ picture, time, ...source, ...link }).then(
      (data) => this.#carry({ type: "coded", data, ...data[0] & KEY ? { full_size: size } : {} }),
      (error) => this.#publisher.leaveEncodingToServer(error.message),
    );
  }

  /** @param {Message} message */
  #carry(message) {
    if (this.#closed) return;
    this.#window.sent(seconds(), message.data.length);
    this.#post(message);
    this.#publisher.count(message.data.length);
  }

  close() {
    this.#closed = true;
    this.#encoder?.close();
  }
}
