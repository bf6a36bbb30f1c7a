/** Plays one source's sound packets, and tells which timestamp is being heard. */

import { opusDecoder } from "./opus.js";
import { parseSound, QUIETEST, RATE } from "./packet.js";
import { Playout } from "./playout.js";

const PAINT_SECONDS = 0.012; // from a picture's release to the screen, less half a refresh
const VIDEO_SAMPLES = 31;
const IDLE_SECONDS = 2; // without packets, after which pictures no longer wait
const MAX_CLOCK_GAP = 2; // seconds; pictures that are further off are on another clock

/**
 * Resamples linearly. Both ends stay in place, so packets still join.
 * @param {Float32Array} samples
 * @param {number} length
 */
function stretched(samples, length) {
  const step = (samples.length - 1) / (length - 1);
  return Float32Array.from({ length }, (_, i) => {
    const at = Math.min(Math.floor(i * step), samples.length - 2);
    return samples[at] + (i * step - at) * (samples[at + 1] - samples[at]);
  });
}

/** Browsers let it start only after a click or a key. */
export const newAudioContext = () =>
  new AudioContext({ sampleRate: RATE, latencyHint: "interactive" });

export class Speaker {
  #context;
  #output;
  #decoder;
  #playout = new Playout();
  /** @type {number[]} */
  #videoTransits = [];
  /** @type {{start: number, end: number, lag: number, level: number}[]} */
  #scheduled = [];
  #lastHeard = { lag: NaN, at: -Infinity };

  /** @param {AudioContext} context */
  constructor(context) {
    this.#context = context;
    this.#output = new GainNode(context);
    this.#output.connect(context.destination);
    this.#decoder = opusDecoder(context, (packet, channels) => this.#schedule(packet, channels));
  }

  close() {
    this.#output.disconnect();
  }

  /** Seconds from the context's clock to the ear. */
  get #latency() {
    const { contextTime = 0, performanceTime = 0 } = this.#context.getOutputTimestamp?.() ?? {};
    const heard = contextTime + (performance.now() - performanceTime) / 1000;
    const measured = this.#context.currentTime - heard;
    const stated = this.#context.baseLatency + (this.#context.outputLatency || 0);
    return contextTime && measured > 0 && measured < 1 ? measured : stated;
  }

  /** @param {number | null} timestamp Of a picture that has just come. */
  notePicture(timestamp) {
    const transit = this.#context.currentTime - this.#latency - (timestamp ?? NaN);
    this.#videoTransits = [...this.#videoTransits.slice(1 - VIDEO_SAMPLES), transit];
  }

  get #videoLag() {
    const sorted = this.#videoTransits.toSorted((a, b) => a - b);
    return sorted[Math.floor(0.75 * sorted.length)] + PAINT_SECONDS;
  }

  /** @param {Uint8Array[]} packets */
  async play(packets) {
    const decoder = await this.#decoder;
    for (const packet of packets.map(parseSound)) {
      if (packet?.opus.length) decoder.decode(packet);
      else if (packet) this.#lastHeard.at = this.#context.currentTime; // the clock runs on in silence
    }
  }

  /**
   * @param {import("./packet.js").SoundPacket} packet
   * @param {Float32Array[]} channels
   */
  #schedule(packet, channels) {
    const context = this.#context;
    const now = context.currentTime;
    const place = context.state === "running" && this.#playout.place(packet, now, this.#videoLag);
    if (!place || channels[0].length < 2) return;
    const first = Math.round(place.start * RATE);
    const length = Math.round((place.start + place.seconds) * RATE) - first;
    const buffer = context.createBuffer(channels.length, length, RATE);
    channels.forEach((samples, i) => buffer.copyToChannel(stretched(samples, length), i));
    const source = new AudioBufferSourceNode(context, { buffer });
    source.connect(this.#output);
    source.start(first / RATE);
    const { lag, endsAt } = this.#playout;
    this.#scheduled = this.#scheduled.filter(({ end }) => end > now - 1);
    this.#scheduled.push({ start: place.start, end: endsAt, lag, level: packet.level });
    this.#lastHeard = { lag, at: endsAt };
  }

  get #playing() {
    const heard = this.#context.currentTime - this.#latency;
    return this.#scheduled.find(({ end }) => end > heard);
  }

  /** Decibels below full scale, of what is being heard. */
  get level() {
    const playing = this.#playing;
    return playing && playing.start < this.#context.currentTime ? playing.level : QUIETEST;
  }

  /** The timestamp up to which pictures are due. */
  get clock() {
    const now = this.#context.currentTime;
    const lag = this.#playing?.lag ?? this.#lastHeard.lag;
    const isLeading = this.#context.state === "running" &&
      now < this.#lastHeard.at + IDLE_SECONDS &&
      Math.abs(lag - this.#videoLag) < MAX_CLOCK_GAP;
    return isLeading ? now - this.#latency - lag + PAINT_SECONDS : Infinity;
  }
}
