/**
 * Decodes Opus with what the browser has. A plain http page has no WebCodecs, so there each packet is
 * decoded as the end of a short file, whose earlier packets let the decoder converge.
 */

import { oggFile } from "./ogg.js";
import { RATE } from "./packet.js";

/** @typedef {import("./packet.js").SoundPacket} SoundPacket */
/** @typedef {(packet: SoundPacket, channels: Float32Array[]) => void} Output */

const PRE_ROLL_PACKETS = 6; // RFC 7845 asks for 80 ms, after which a vowel still has a seam

class FileDecoder {
  /** @type {SoundPacket[]} */
  #recent = [];
  /** @type {Promise<unknown>} */
  #delivered = Promise.resolve();

  /**
   * @param {BaseAudioContext} context
   * @param {Output} output
   */
  constructor(context, output) {
    this.context = context;
    this.output = output;
  }

  /** @param {SoundPacket} packet */
  decode(packet) {
    const alike = this.#recent.filter(({ channels }) => channels === packet.channels);
    this.#recent = [...alike.slice(-PRE_ROLL_PACKETS), packet];
    const decoded = this.context.decodeAudioData(oggFile(this.#recent)).catch(() => null);
    this.#delivered = this.#delivered.then(async () => {
      const buffer = await decoded;
      if (!buffer) return this.#recent = [];
      const tail = (/** @type {unknown} */ _, /** @type {number} */ channel) =>
        buffer.getChannelData(channel).subarray(-Math.round(packet.seconds * RATE));
      this.output(packet, Array.from({ length: buffer.numberOfChannels }, tail));
    });
  }
}

class StreamDecoder {
  /** @type {AudioDecoder | undefined} */
  #decoder;
  #channels = 0;
  /** @type {SoundPacket[]} */
  #pending = [];

  /** @param {Output} output */
  constructor(output) {
    this.output = output;
  }

  /** @param {AudioData} data */
  #deliver(data) {
    const channels = Array.from({ length: data.numberOfChannels }, (_, planeIndex) => {
      const samples = new Float32Array(data.numberOfFrames);
      data.copyTo(samples, { planeIndex, format: "f32-planar" });
      return samples;
    });
    data.close();
    const packet = this.#pending.shift();
    if (packet) this.output(packet, channels);
  }

  /**
   * A damaged packet closes the decoder, so the next one gets another.
   * @param {SoundPacket} packet
   */
  decode(packet) {
    if (this.#decoder?.state !== "configured" || packet.channels !== this.#channels) {
      if (this.#decoder?.state === "configured") this.#decoder.close();
      this.#pending = [];
      this.#channels = packet.channels;
      this.#decoder = new AudioDecoder({ output: (data) => this.#deliver(data), error: () => {} });
      this.#decoder.configure({
        codec: "opus",
        sampleRate: RATE,
        numberOfChannels: packet.channels,
      });
    }
    this.#pending.push(packet);
    const timestamp = Math.round(1e6 * packet.timestamp);
    this.#decoder.decode(new EncodedAudioChunk({ type: "key", timestamp, data: packet.opus }));
  }
}

/**
 * @param {BaseAudioContext} context
 * @param {Output} output
 */
export async function opusDecoder(context, output) {
  const config = { codec: "opus", sampleRate: RATE, numberOfChannels: 1 };
  const support = await globalThis.AudioDecoder?.isConfigSupported(config).catch(() => null);
  return support?.supported ? new StreamDecoder(output) : new FileDecoder(context, output);
}
