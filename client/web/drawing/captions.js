/** Places captions greedily, the highest score first, so that none covers another. */

import { unwrapped } from "./shapes.js";
import { captionOf } from "./style.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */
/** @typedef {{item: Message, left: number, top: number}} Anchor In the screen's pixels. */
/** @typedef {{text: string, x: number, y: number, width: number}} Caption `y` is its baseline. */

const MAX_CAPTIONS = 40; // more cannot be read while they move, and text is slow to paint
const LETTER_WIDTH = 0.62; // of the font's size, on average
const ROWS_TRIED = 3;
const MARGIN = 3; // pixels

export class Captions {
  /** @type {Caption[]} */
  #placed = [];

  /**
   * @param {number[]} size Of the picture on the screen.
   * @param {number} fontSize
   */
  constructor(size, fontSize) {
    this.size = size;
    this.fontSize = fontSize;
    this.lineHeight = fontSize + 4;
  }

  /** @param {string} text */
  #widthOf(text) {
    return LETTER_WIDTH * this.fontSize * text.length;
  }

  /**
   * Keeps captions off a text that has a place of its own.
   * @param {string} text
   * @param {number} x
   * @param {number} y
   */
  reserve(text, x, y) {
    this.#placed.push({ text, x, y, width: this.#widthOf(text) });
  }

  /**
   * Tries above the anchor, and then the rows below it.
   * @param {Anchor} anchor
   */
  #place({ item, left, top }) {
    const text = captionOf(item);
    const width = this.#widthOf(text);
    const x = Math.max(Math.min(left + MARGIN, this.size[0] - width), MARGIN);
    const above = Math.min(Math.max(top, 0), this.size[1]) - 2 * MARGIN;
    const first = above < this.fontSize ? above + this.lineHeight + MARGIN : above;
    for (let row = 0; text && row < ROWS_TRIED; row++) {
      const y = Math.round(first) + row * this.lineHeight;
      const covers = (/** @type {Caption} */ other) =>
        Math.abs(other.y - y) < this.lineHeight && x < other.x + other.width && other.x < x + width;
      if (y > this.size[1] || this.#placed.some(covers)) continue;
      this.#placed.push({ text, x, y, width });
      return { text, x, y, width };
    }
  }

  /**
   * @param {Anchor[]} anchors
   * @returns {Map<Anchor, Caption>} Those that found room.
   */
  place(anchors) {
    const scoreOf = (/** @type {Anchor} */ { item }) => Number(unwrapped(item.score) ?? 1);
    const found = new Map();
    for (const anchor of anchors.toSorted((a, b) => scoreOf(b) - scoreOf(a))) {
      if (found.size === MAX_CAPTIONS) break;
      const caption = this.#place(anchor);
      if (caption) found.set(anchor, caption);
    }
    return found;
  }
}
