/** Wraps Opus packets in an Ogg file, by RFC 7845, for `decodeAudioData`. */

import { RATE } from "./packet.js";

const FIRST = 2;
const LAST = 4;
const CRC_TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let value = byte << 24;
  for (let bit = 0; bit < 8; bit++) value = value << 1 ^ (value < 0 ? 0x04c11db7 : 0);
  return value;
});

/** @param {string} text */
const ascii = (text) => new TextEncoder().encode(text);

/** @param {number} value */
const word = (value) => [0, 8, 16, 24].map((shift) => value >>> shift & 255);

/**
 * @param {number} number
 * @param {number} flags
 * @param {number} samples Up to its end.
 * @param {ArrayLike<number> & Iterable<number>} packet
 */
function page(number, flags, samples, packet) {
  const lacing = [...Array(Math.floor(packet.length / 255)).fill(255), packet.length % 255];
  const fields = [samples, 0, 1, number, 0].flatMap(word);
  const bytes = Uint8Array.of(
    ...ascii("OggS"),
    0,
    flags,
    ...fields,
    lacing.length,
    ...lacing,
    ...packet,
  );
  bytes.set(word(bytes.reduce((crc, byte) => crc << 8 ^ CRC_TABLE[crc >>> 24 ^ byte], 0)), 22);
  return bytes;
}

/** @param {import("./packet.js").SoundPacket[]} packets All have the same channels. */
export function oggFile(packets) {
  const head = [...ascii("OpusHead"), 1, packets[0].channels, 0, 0, ...word(RATE), 0, 0, 0];
  const pages = [
    page(0, FIRST, 0, head),
    page(1, 0, 0, [...ascii("OpusTags"), ...word(0), ...word(0)]),
  ];
  let samples = 0;
  for (const packet of packets) {
    samples += Math.round(packet.seconds * RATE);
    pages.push(page(pages.length, packet === packets.at(-1) ? LAST : 0, samples, packet.opus));
  }
  return Uint8Array.from(pages.flatMap((bytes) => [...bytes])).buffer;
}
