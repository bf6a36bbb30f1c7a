/** Draws a frame's boxes, points, lines and text as SVG, which is sharp at any size. */

/** @typedef {import("./msgpack.js").Message} Message */
/** @typedef {[number, number]} Point */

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

/**
 * @param {unknown} value
 * @returns {any[]}
 */
const listOf = (value) => Array.isArray(value) ? value : value === undefined ? [] : [value];

/** @param {unknown} value */
const textOf = (value) => ["string", "number"].includes(typeof value) ? `${value}` : "";

/**
 * @param {unknown} value
 * @returns {value is number[]}
 */
const isNumbers = (value) =>
  Array.isArray(value) && value.length >= 2 && value.every(Number.isFinite);

/**
 * An item is a mapping, or just the value of its main key.
 * @param {unknown} items
 * @param {string} key
 * @returns {Message[]}
 */
const itemsOf = (items, key) =>
  listOf(items).map((item) =>
    item && typeof item === "object" && !Array.isArray(item) ? item : { [key]: item }
  );

/**
 * Its own colour, or one that stays with its track or its label.
 * @param {Message} item
 */
function colourOf({ color, id, track_id, label }) {
  if (typeof color === "string" && CSS.supports("color", color)) return color;
  const letters = [...textOf(id ?? track_id ?? label)];
  const hash = letters.reduce((sum, letter) => (31 * sum + letter.charCodeAt(0)) >>> 0, 0);
  return COLOURS[hash % COLOURS.length];
}

/** @param {Message} item */
function captionOf({ label, score, id, track_id }) {
  const track = textOf(id ?? track_id);
  const parts = [track && `#${track}`, textOf(label), Number.isFinite(score) && score.toFixed(2)];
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

  /** @param {Message} item */
  box(item) {
    if (!isNumbers(item.xyxy) || item.xyxy.length < 4) return;
    const [left, top, right, bottom] = item.xyxy;
    this.#stroke(`M${left} ${top}H${right}V${bottom}H${left}Z`, 2, item);
    this.#caption(item, left, right, top);
  }

  /** @param {Message} item */
  point(item) {
    if (!isNumbers(item.xy)) return;
    const [x, y] = item.xy;
    this.#stroke(`M${x} ${y}h0`, 7, item);
    this.#caption(item, x, x, y);
  }

  /** @param {Message} item */
  line(item) {
    const given = listOf(item.points);
    const points = isNumbers(given) ? [given.slice(0, 2), given.slice(2, 4)] : given;
    if (points.length < 2 || !points.every(isNumbers)) return;
    this.#stroke(`M${points.map(([x, y]) => `${x} ${y}`).join("L")}`, 2, item);
    this.#caption(item, points[0][0], points[0][0], points[0][1]);
  }

  /** @param {Message} item */
  text(item) {
    const fill = item.color ? colourOf(item) : "#fff";
    textOf(item.text).split("\n").forEach((line, row) => {
      if (isNumbers(item.xy)) this.#label(line, item.xy, { dy: row * LINE_HEIGHT, fill });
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
    for (const item of itemsOf(data.lines, "points")) drawing.line(item);
    for (const item of itemsOf(data.boxes, "xyxy")) drawing.box(item);
    for (const item of itemsOf(data.points, "xy")) drawing.point(item);
    for (const item of itemsOf(data.text, "text")) drawing.text(item);
    this.element.replaceChildren(...drawing.elements());
  }
}
