/** Turns a microphone into sound packets, with the browser's own Opus encoder. */

import { withoutCredentials } from "../protocol/address.js";
import { packSound, QUIETEST, RATE } from "./packet.js";
import { newAudioContext } from "./speaker.js";

// sparsecast/sound/encoder.py explains these.
const PACKET_SECONDS = 0.04;
const BITRATE = 21_000;
const LOOKAHEAD = 312 / RATE;
const SILENT_LEVEL = 66;
const HANGOVER_PACKETS = 4;
const SILENT_PACKETS = 10;
const CLOCK_GAIN = 0.02; // for each packet
const MAX_CLOCK_ERROR = 0.5; // seconds

/** @type {Record<string, string>} */
const CAUSES = {
  NotAllowedError: "The microphone was refused. Allow it in the address bar, and try again.",
  NotFoundError: "No microphone was found. Plug one in, and try again.",
  NotReadableError: "The microphone did not start. Close any other program that uses it.",
};

/** @param {Float32Array} samples */
function levelOf(samples) {
  const power = samples.reduce((sum, sample) => sum + sample * sample, 0) / samples.length;
  return Math.min(Math.max(Math.round(-10 * Math.log10(power)), 0), QUIETEST);
}

class Packetiser {
  #samples = new Float32Array(PACKET_SECONDS * RATE);
  #filled = 0;
  #timestamp = 0;
  #coded = 0;
  #quietPackets = 0;
  /** @type {{timestamp: number, level: number}[]} */
  #pending = [];
  #encoder;
  #send;

  /** @param {(packet: Uint8Array) => void} send */
  constructor(send) {
    this.#send = send;
    this.#encoder = new AudioEncoder({
      output: (chunk) => this.#deliver(chunk),
      error: reportError,
    });
    const opus = { frameDuration: 1e6 * PACKET_SECONDS };
    this.#encoder.configure({
      codec: "opus",
      sampleRate: RATE,
      numberOfChannels: 1,
      bitrate: BITRATE,
      opus,
    });
  }

  /** @param {EncodedAudioChunk} chunk */
  #deliver(chunk) {
    const opus = new Uint8Array(chunk.byteLength);
    chunk.copyTo(opus);
    const own = this.#pending.shift();
    if (own) this.#send(packSound({ ...own, seconds: PACKET_SECONDS, channels: 1, opus }));
  }

  /** @param {Float32Array} samples A whole number of them make a packet. */
  add(samples) {
    this.#samples.set(samples, this.#filled);
    this.#filled = (this.#filled + samples.length) % this.#samples.length;
    if (this.#filled || this.#encoder.state !== "configured") return;
    const error = Date.now() / 1000 - LOOKAHEAD - 2 * PACKET_SECONDS - this.#timestamp;
    this.#timestamp += PACKET_SECONDS +
      error * (Math.abs(error) > MAX_CLOCK_ERROR ? 1 : CLOCK_GAIN);
    const level = levelOf(this.#samples);
    this.#quietPackets = level >= SILENT_LEVEL ? this.#quietPackets + 1 : 0;
    const silent = this.#quietPackets - HANGOVER_PACKETS;
    if (silent <= 0) this.#encode(level);
    else if (silent % SILENT_PACKETS === 0) {
      const seconds = SILENT_PACKETS * PACKET_SECONDS;
      const timestamp = this.#timestamp + PACKET_SECONDS - seconds;
      this.#send(packSound({ timestamp, seconds, channels: 1, level, opus: new Uint8Array() }));
    }
  }

  /** @param {number} level */
  #encode(level) {
    this.#pending.push({ timestamp: this.#timestamp, level });
    const shape = { sampleRate: RATE, numberOfChannels: 1, numberOfFrames: this.#samples.length };
    const timestamp = 1e6 * PACKET_SECONDS * this.#coded++;
    const data = new AudioData({ format: "f32", ...shape, timestamp, data: this.#samples });
    this.#encoder.encode(data);
    data.close();
  }

  close() {
    if (this.#encoder.state !== "closed") this.#encoder.close();
  }
}

/**
 * Resolves to what turns the microphone off again. Rejects with an Error that says what to do.
 * @param {(packet: Uint8Array) => void} send
 */
export async function openMicrophone(send) {
  if (!isSecureContext) {
    throw new Error("Browsers share a microphone only over HTTPS or on localhost.");
  }
  if (!globalThis.AudioEncoder) throw new Error("This browser cannot encode sound. Update it.");
  const media = await navigator.mediaDevices.getUserMedia({ audio: { echoCancellation: true } })
    .catch((error) => Promise.reject(new Error(CAUSES[error.name] ?? error.message)));
  const context = newAudioContext();
  const packetiser = new Packetiser(send);
  const close = () => {
    for (const track of media.getTracks()) track.stop();
    packetiser.close();
    context.close();
  };
  try {
    await context.audioWorklet.addModule(
      withoutCredentials(new URL("capture_worklet.js", import.meta.url)),
    );
    const options = { channelCount: 1, channelCountMode: /** @type {const} */ ("explicit") };
    const capture = new AudioWorkletNode(context, "sparsecast-capture", options);
    capture.port.onmessage = ({ data }) => packetiser.add(data);
    context.createMediaStreamSource(media).connect(capture).connect(context.destination);
  } catch (error) {
    close();
    throw error;
  }
  return close;
}
