/** A shape's colour and caption, and whether the viewer wants to see it. */

import { unwrapped } from "./shapes.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */

const COLOURS = ["#5eead4", "#ffc440", "#f472b6", "#a3e635", "#7db4ff", "#fb923c", "#c9a7ff"];

/** @param {unknown} value */
export const textOf = (value) =>
  ["string", "number"].includes(typeof unwrapped(value)) ? `${unwrapped(value)}` : "";

/**
 * Reads CSS, or red, green and blue from 0 to 255 or from 0 to 1.
 * @param {unknown} color
 */
function cssColour(color) {
  const channels = Array.isArray(color) ? color.flat().slice(0, 3) : [];
  if (channels.length === 3 && channels.every(Number.isFinite)) {
    const scale = Math.max(...channels) <= 1 ? 255 : 1;
    return `rgb(${channels.map((channel) => Math.round(scale * channel)).join(", ")})`;
  }
  return typeof color === "string" && CSS.supports("color", color) ? color : null;
}

/**
 * Its own colour, or one that stays with its track or its label.
 * @param {Message} item
 */
export function colourOf({ color, id, track_id, label }) {
  const own = cssColour(color);
  if (own) return own;
  const letters = [...textOf(id ?? track_id ?? label)];
  const hash = letters.reduce((sum, letter) => (31 * sum + letter.charCodeAt(0)) >>> 0, 0);
  return COLOURS[hash % COLOURS.length];
}

/** @param {Message} item */
export function captionOf({ label, score, id, track_id }) {
  const track = textOf(id ?? track_id);
  const rounded = Number.isFinite(unwrapped(score)) && unwrapped(score).toFixed(2);
  const parts = [track && `#${track}`, textOf(label), rounded];
  return parts.filter(Boolean).join(" ");
}

/** Decides which of one frame's items are drawn, and notes what there is to choose from. */
export class Filter {
  /** @type {Set<string>} */
  labels = new Set();
  hasScores = false;

  /**
   * @param {Set<string>} hiddenLabels
   * @param {number} minScore
   */
  constructor(hiddenLabels = new Set(), minScore = 0) {
    this.hiddenLabels = hiddenLabels;
    this.minScore = minScore || -Infinity;
  }

  /** @param {Message} item */
  shows(item) {
    const label = textOf(item.label);
    const score = unwrapped(item.score);
    if (label) this.labels.add(label);
    this.hasScores ||= Number.isFinite(score);
    return !this.hiddenLabels.has(label) && !(Number.isFinite(score) && score < this.minScore);
  }
}
