/**
 * An adaptive jitter buffer. It decides when each packet is played, and reads no clock.
 *
 * A packet's transit is its arrival less its timestamp. Playout lags by the longest recent transit,
 * so it follows a drifting clock, and its delay shrinks again after a stall. Small corrections
 * stretch the sound, and large ones leave a gap or skip.
 */

const WINDOW = 5; // seconds; a key frame, which may hold sound up, comes every four
const MARGIN = 0.02; // seconds, for the page's own delays
const MAX_JITTER = 0.8; // seconds beyond the shortest transit, after which a packet has gone stale
const BACKLOG_SECONDS = 0.3; // in which the rest of a stall's packets come
const MAX_STRETCH = 0.006; // a tenth of a semitone
const MAX_SLIP = 0.06; // seconds that stretching is left to make up

export class Playout {
  /** @type {{at: number, transit: number, isTypical: boolean}[]} */
  #transits = [];
  #stalled = -Infinity;
  /** When the last packet ends, and its timestamp then. */
  #end = { at: -Infinity, timestamp: NaN };

  /** Seconds from a timestamp to its playing, for the last packet. */
  get lag() {
    return this.#end.at - this.#end.timestamp;
  }

  get endsAt() {
    return this.#end.at;
  }

  /**
   * Returns the lag that sound needs, or null for a packet that is too late.
   * @param {number} transit
   * @param {number} now
   */
  #neededLag(transit, now) {
    this.#transits = this.#transits.filter((sample) =>
      sample.at > now - WINDOW && sample.transit < transit + 2 * MAX_JITTER
    );
    const shortest = Math.min(...this.#transits.map((sample) => sample.transit));
    const isStale = transit > shortest + MAX_JITTER;
    if (isStale) this.#stalled = now;
    this.#transits.push({ at: now, transit, isTypical: now - this.#stalled > BACKLOG_SECONDS });
    const typical = this.#transits.filter(({ isTypical }) => isTypical).map((each) => each.transit);
    return isStale || !typical.length ? null : Math.max(...typical) + MARGIN;
  }

  /**
   * Returns when to start the packet and how long to make it, or null to leave it out.
   * @param {{timestamp: number, seconds: number}} packet
   * @param {number} now
   * @param {number} videoLag What the pictures need. Sound waits for them, within reason.
   */
  place({ timestamp, seconds }, now, videoLag) {
    const needed = this.#neededLag(now - timestamp, now);
    if (needed === null) return null;
    const lag = videoLag > needed && videoLag < needed + MAX_JITTER ? videoLag : needed;
    const seamless = this.#end.at;
    const error = timestamp + lag - seamless;
    const goesOn = seamless > now && Math.abs(error) < MAX_SLIP;
    if (!goesOn && error < 0 && seamless > now) return null;
    const start = goesOn ? seamless : timestamp + lag;
    if (start < now) return null;
    const stretch = goesOn
      ? Math.min(Math.max(error, -MAX_STRETCH * seconds), MAX_STRETCH * seconds)
      : 0;
    this.#end = { at: start + seconds + stretch, timestamp: timestamp + seconds };
    return { start, seconds: seconds + stretch };
  }
}
