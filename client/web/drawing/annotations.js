/** Draws a frame's boxes, points, lines, polygons and text as SVG, which is sharp at any size. */

import { Captions } from "./captions.js";
import { shapesIn, textsIn } from "./shapes.js";
import { colourOf, Filter, textOf } from "./style.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */
/** @typedef {import("./shapes.js").Point} Point */
/** @typedef {import("./shapes.js").Shape} Shape */

const SMALL_PICTURE = 480; // pixels of the screen, as are the widths and margins below
const FILL_OPACITY = 0.35;
const MAX_SMOOTH_BOXES = 100; // without a GPU, anti-aliasing more of them drops frames

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 */
function shape(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, `${value}`);
  return element;
}

/** One frame's drawing. Whatever is malformed is left out. */
class Drawing {
  /**
   * Path data by kind of stroke and colour, so that a thousand points are one element.
   * @type {Map<string, string>}
   */
  #paths = new Map();
  /** @type {import("./captions.js").Anchor[]} */
  #anchors = [];
  /** @type {Element[]} */
  #texts = [];
  #cornerLines = 0;
  #boxes = 0;
  #captions;

  /**
   * @param {Point} size Of the picture that the coordinates refer to.
   * @param {number[]} shownSize
   */
  constructor(size, shownSize) {
    this.size = size;
    this.scale = shownSize.map((side, axis) => side / size[axis]);
    this.#captions = new Captions(shownSize, shownSize[0] < SMALL_PICTURE ? 11 : 14);
  }

  /**
   * @param {string} path
   * @param {string} kind
   * @param {Shape} shape
   */
  #stroke(path, kind, { path: points, item, isFirst }) {
    const style = `${kind}|${colourOf(item)}`;
    this.#paths.set(style, (this.#paths.get(style) ?? "") + path);
    const [x, y] = /** @type {Point} */ (points.find(Boolean));
    if (isFirst) this.#anchors.push({ item, left: x * this.scale[0], top: y * this.scale[1] });
  }

  /** @param {Shape} box */
  box(box) {
    const [start, end] = box.path;
    if (!start || !end) return;
    this.#boxes++;
    this.#stroke(`M${start[0]} ${start[1]}H${end[0]}V${end[1]}H${start[0]}Z`, "box", box);
  }

  /**
   * A missing point breaks the line, and a point between two gaps is a dot.
   * @param {Shape} line
   * @param {"line" | "point"} kind
   */
  path(line, kind) {
    const moves = line.path.map((point, i) => {
      if (!point) return "";
      return line.path[i - 1] ? `L${point.join(" ")}` : `M${point.join(" ")}h0`;
    });
    this.#stroke(moves.join(""), kind, line);
  }

  /** @param {Shape} polygon */
  polygon(polygon) {
    const corners = polygon.path.flatMap((point) => point ? [point.join(" ")] : []);
    this.#stroke(`M${corners.join("L")}Z`, "polygon", polygon);
  }

  /** @param {{item: Message, at: Point | null}} text */
  text({ item, at }) {
    const fill = item.color ? colourOf(item) : "#fff";
    const lines = textOf(item.text);
    const { lineHeight, size } = this.#captions;
    const place = at?.map((value, axis) =>
      Math.min(Math.max(value * this.scale[axis], 0), size[axis])
    );
    (lines ? lines.split("\n") : []).forEach((line, row) => {
      const [x, y] = place
        ? [place[0], place[1] + row * lineHeight]
        : [8, 4 + ++this.#cornerLines * lineHeight];
      this.#captions.reserve(line, x, y);
      this.#texts.push(Object.assign(shape("text", { x, y, fill }), { textContent: line }));
    });
  }

  #strokes() {
    const strokes = shape("svg", {
      viewBox: `0 0 ${this.size.join(" ")}`,
      preserveAspectRatio: "none",
      "stroke-linecap": "round",
    });
    for (const [style, d] of this.#paths) {
      const [kind, stroke] = style.split("|");
      const isCrowd = kind === "box" && this.#boxes > MAX_SMOOTH_BOXES;
      strokes.append(shape("path", {
        d,
        stroke,
        fill: kind === "polygon" ? stroke : "none",
        "fill-opacity": FILL_OPACITY,
        "stroke-width": kind === "point" ? 7 : isCrowd ? 1 : 2,
        "shape-rendering": isCrowd ? "crispEdges" : "auto",
        "vector-effect": "non-scaling-stroke",
      }));
    }
    return strokes;
  }

  elements() {
    const labels = shape("g", {
      stroke: "#000",
      "stroke-width": 3,
      "paint-order": "stroke",
      "font-size": this.#captions.fontSize,
    });
    const captions = this.#captions.place(this.#anchors);
    for (const anchor of this.#anchors) {
      const caption = captions.get(anchor);
      if (!caption) continue;
      const label = shape("text", { x: caption.x, y: caption.y, fill: colourOf(anchor.item) });
      labels.append(Object.assign(label, { textContent: caption.text }));
    }
    for (const text of this.#texts) labels.append(text);
    return [this.#strokes(), labels];
  }
}

/**
 * Lays an element over a picture, which may be zoomed about its centre, and shifted.
 * @param {ElementCSSInlineStyle} element
 * @param {HTMLElement} picture
 */
export function cover(element, picture) {
  const { offsetLeft, offsetTop, offsetWidth, offsetHeight } = picture;
  const { a: scale, e: across, f: down } = new DOMMatrix(getComputedStyle(picture).transform);
  Object.assign(element.style, {
    position: "absolute",
    pointerEvents: "none",
    maxWidth: "none",
    left: `${offsetLeft + across - offsetWidth * (scale - 1) / 2}px`,
    top: `${offsetTop + down - offsetHeight * (scale - 1) / 2}px`,
    width: `${offsetWidth * scale}px`,
    height: `${offsetHeight * scale}px`,
  });
}

export class Annotations {
  element = /** @type {SVGSVGElement} */ (shape("svg", {
    "stroke-linejoin": "round",
    "font-family": "system-ui, sans-serif",
    "font-weight": 600,
  }));

  /** The width and height on the screen, which `cover` sets. */
  get size() {
    return [this.element.style.width, this.element.style.height].map(parseFloat);
  }

  /**
   * @param {Message | null} data
   * @param {Point} size Of the picture that the coordinates refer to.
   */
  draw(data, size, filter = new Filter()) {
    if (!data) return this.element.replaceChildren();
    const drawing = new Drawing(size, this.size);
    const shown = (/** @type {Parameters<typeof shapesIn>[1]} */ kind) =>
      shapesIn(data, kind).filter(({ item }) => filter.shows(item));
    for (const polygon of shown("polygons")) drawing.polygon(polygon);
    for (const line of shown("lines")) drawing.path(line, "line");
    for (const box of shown("boxes")) drawing.box(box);
    for (const point of shown("points")) drawing.path(point, "point");
    for (const text of textsIn(data)) drawing.text(text);
    this.element.replaceChildren(...drawing.elements());
  }
}
