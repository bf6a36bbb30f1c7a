/** Tells when a live picture has frozen, by the pace that its stream has kept. */

const SLACK_SECONDS = 1; // beyond the usual wait for a picture; a link's hiccups are shorter
const INTERVALS = 5; // whose median is that wait, so that one stall does not change it

/** @param {number} seconds */
export function ageText(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

export class Freshness {
  /** @type {number | null} When the picture was new, in seconds. */
  #made = null;
  /** @type {number[]} */
  #intervals = [];

  /**
   * @param {number} now
   * @param {number} age Of the picture, when it arrived.
   */
  notePicture(now, age) {
    if (this.#made !== null && !age) {
      this.#intervals = [...this.#intervals.slice(1 - INTERVALS), now - this.#made];
    }
    this.#made = now - age;
  }

  /**
   * Returns the picture's age in seconds if the next one is overdue, and otherwise 0.
   * @param {number} now
   */
  overdueAge(now) {
    const sorted = [...this.#intervals].sort((a, b) => a - b);
    const usual = sorted[(sorted.length - 1) >> 1] ?? 0;
    const age = now - (this.#made ?? now);
    return age > usual + SLACK_SECONDS ? age : 0;
  }
}
