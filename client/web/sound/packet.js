/** A sound packet, as docs/format.md lays it out. */

/** @typedef {{timestamp: number, seconds: number, channels: number, level: number, opus: Uint8Array}} SoundPacket */

export const RATE = 48_000;
export const QUIETEST = 127;
const HEADER = 10;
const STEREO = 0x80;

/**
 * @param {Uint8Array} data
 * @returns {SoundPacket | null}
 */
export function parseSound(data) {
  if (!(data.length >= HEADER && data[9])) return null;
  const microseconds = new DataView(data.buffer, data.byteOffset).getBigInt64(0, true);
  return {
    timestamp: Number(microseconds) / 1e6,
    seconds: data[9] / 100,
    channels: data[8] & STEREO ? 2 : 1,
    level: data[8] & QUIETEST,
    opus: data.subarray(HEADER),
  };
}

/** @param {SoundPacket} packet */
export function packSound({ timestamp, seconds, channels, level, opus }) {
  const data = new Uint8Array(HEADER + opus.length);
  new DataView(data.buffer).setBigInt64(0, BigInt(Math.round(1e6 * timestamp)), true);
  data.set([level | STEREO * (channels - 1), Math.round(100 * seconds), ...opus], 8);
  return data;
}
