/** Draws a frame's boxes, points, lines and text as SVG, which is sharp at any size. */

import { shapesIn, textsIn, unwrapped } from "./shapes.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */
/** @typedef {import("./shapes.js").Point} Point */
/** @typedef {import("./shapes.js").Shape} Shape */

const COLOURS = ["#5eead4", "#ffc440", "#f472b6", "#a3e635", "#7db4ff", "#fb923c", "#c9a7ff"];
const LINE_HEIGHT = 18; // pixels of the screen, as are the widths and margins below
const TOP_SHARE = 0.08; // of the height; above this a label would leave the picture
const RIGHT_SHARE = 0.7; // of the width; beyond this a label runs to the left

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 */
function shape(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  return element;
}

/** @param {unknown} value */
const textOf = (value) =>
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
function colourOf({ color, id, track_id, label }) {
  const own = cssColour(color);
  if (own) return own;
  const letters = [...textOf(id ?? track_id ?? label)];
  const hash = letters.reduce((sum, letter) => (31 * sum + letter.charCodeAt(0)) >>> 0, 0);
  return COLOURS[hash % COLOURS.length];
}

/** @param {Message} item */
function captionOf({ label, score, id, track_id }) {
  const track = textOf(id ?? track_id);
  const rounded = Number.isFinite(unwrapped(score)) && unwrapped(score).toFixed(2);
  const parts = [track && `#${track}`, textOf(label), rounded];
  return parts.filter(Boolean).join(" ");
}

/** One frame's drawing. Whatever is malformed is left out. */
class Drawing {
  /**
   * Path data by stroke width and colour, so that a thousand points are one element.
   * @type {Map<string, string>}
   */
  #paths = new Map();
  /** @type {Element[]} */
  #labels = [];
  #cornerLines = 0;

  /** @param {Point} size Of the picture that the coordinates refer to. */
  constructor(size) {
    this.size = size;
  }

  /**
   * @param {string} path
   * @param {number} width
   * @param {Message} item
   */
  #stroke(path, width, item) {
    const style = `${width}|${colourOf(item)}`;
    this.#paths.set(style, (this.#paths.get(style) ?? "") + path);
  }

  /**
   * @param {string} text
   * @param {number[]} point
   * @param {Record<string, string | number>} attributes
   */
  #label(text, [x, y], attributes) {
    if (!text) return;
    const [across, down] = [x, y].map((value, axis) =>
      `${100 * Math.min(Math.max(value / this.size[axis], 0), 1)}%`
    );
    const label = shape("text", { x: across, y: down, ...attributes });
    label.textContent = text;
    this.#labels.push(label);
  }

  /**
   * Above the line from `left` to `right`, and inside the picture.
   * @param {Message} item
   * @param {number} left
   * @param {number} right
   * @param {number} y
   */
  #caption(item, left, right, y) {
    const leftwards = left > RIGHT_SHARE * this.size[0];
    this.#label(captionOf(item), [leftwards ? right : left, y], {
      dx: leftwards ? -3 : 3,
      dy: y < TOP_SHARE * this.size[1] ? LINE_HEIGHT : -6,
      fill: colourOf(item),
      "text-anchor": leftwards ? "end" : "start",
    });
  }

  /** @param {Shape} shape */
  box({ path: [start, end], item, isFirst }) {
    if (!start || !end) return;
    const [left, top] = start;
    const [right, bottom] = end;
    this.#stroke(`M${left} ${top}H${right}V${bottom}H${left}Z`, 2, item);
    if (isFirst) this.#caption(item, left, right, top);
  }

  /**
   * A missing point breaks the line, and a point between two gaps is a dot.
   * @param {Shape} shape
   * @param {number} width
   */
  path({ path, item, isFirst }, width) {
    const moves = path.map((point, i) => {
      if (!point) return "";
      return path[i - 1] ? `L${point.join(" ")}` : `M${point.join(" ")}h0`;
    });
    this.#stroke(moves.join(""), width, item);
    const [x, y] = /** @type {Point} */ (path.find(Boolean));
    if (isFirst) this.#caption(item, x, x, y);
  }

  /** @param {{item: Message, at: Point | null}} text */
  text({ item, at }) {
    const fill = item.color ? colourOf(item) : "#fff";
    const lines = textOf(item.text);
    (lines ? lines.split("\n") : []).forEach((line, row) => {
      if (at) this.#label(line, at, { dy: row * LINE_HEIGHT, fill });
      else this.#label(line, [0, 0], { dx: 8, dy: 4 + ++this.#cornerLines * LINE_HEIGHT, fill });
    });
  }

  elements() {
    const strokes = shape("svg", {
      viewBox: `0 0 ${this.size.join(" ")}`,
      preserveAspectRatio: "none",
      fill: "none",
      "stroke-linecap": "round",
    });
    for (const [style, d] of this.#paths) {
      const [width, stroke] = style.split("|");
      strokes.append(
        shape("path", { d, stroke, "stroke-width": width, "vector-effect": "non-scaling-stroke" }),
      );
    }
    const labels = shape("g", { stroke: "#000", "stroke-width": 3, "paint-order": "stroke" });
    for (const label of this.#labels) labels.append(label);
    return [strokes, labels];
  }
}

export class Annotations {
  element = /** @type {SVGSVGElement} */ (shape("svg", { "stroke-linejoin": "round" }));

  constructor() {
    this.element.style.cssText = "position:absolute;pointer-events:none;font:600 14px system-ui";
  }

  /** @param {HTMLElement} picture It may be zoomed about its centre, and shifted. */
  cover(picture) {
    const { offsetLeft, offsetTop, offsetWidth, offsetHeight } = picture;
    const { a: scale, e: across, f: down } = new DOMMatrix(getComputedStyle(picture).transform);
    Object.assign(this.element.style, {
      left: `${offsetLeft + across - offsetWidth * (scale - 1) / 2}px`,
      top: `${offsetTop + down - offsetHeight * (scale - 1) / 2}px`,
      width: `${offsetWidth * scale}px`,
      height: `${offsetHeight * scale}px`,
    });
  }

  /**
   * @param {Message | null} data
   * @param {Point} size Of the picture that the coordinates refer to.
   */
  draw(data, size) {
    if (!data) return this.element.replaceChildren();
    const drawing = new Drawing(size);
    for (const line of shapesIn(data, "lines")) drawing.path(line, 2);
    for (const box of shapesIn(data, "boxes")) drawing.box(box);
    for (const point of shapesIn(data, "points")) drawing.path(point, 7);
    for (const text of textsIn(data)) drawing.text(text);
    this.element.replaceChildren(...drawing.elements());
  }
}
