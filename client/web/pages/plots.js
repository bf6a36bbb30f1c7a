/** Draws the numbers under the data's `plots` key against time. */

import { isMapping, unwrapped } from "../drawing/shapes.js";
import { colourOf } from "../drawing/style.js";
import { make } from "./page.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */

const SECONDS = 30;
const MAX_CHARTS = 12;
const MAX_SERIES = 7;
const MAX_POINTS = 8000;
const [WIDTH, HEIGHT] = [560, 112]; // twice a chart's size on the page
const MARGIN = 6;

/** @param {number} value */
const short = (value) => Number.isInteger(value) ? `${value}` : `${Number(value.toPrecision(4))}`;

/**
 * A mapping or a list gives one chart several series.
 * @param {any} value
 * @returns {[string, number][]}
 */
function seriesOf(value) {
  const entries = value && typeof value === "object" ? Object.entries(value) : [["", value]];
  return entries.slice(0, MAX_SERIES).map(([name, each]) => [name, unwrapped(each)])
    .filter(([, each]) => ["number", "boolean"].includes(typeof each))
    .map(([name, each]) => [name, Number(each)]);
}

class Chart {
  /** @type {Map<string, number[][]>} Each series' times and values. */
  series = new Map();
  #canvas = make("canvas", { width: WIDTH, height: HEIGHT });
  #values = make("span");
  #range = make("small");

  /** @param {string} title */
  constructor(title) {
    const caption = make("figcaption", {}, make("b", {}, title), this.#values);
    this.element = make("figure", { className: "plot" }, caption, this.#canvas, this.#range);
  }

  /**
   * A time that is not the latest, as after a rewind, replaces all that followed it.
   * @param {number} time
   * @param {[string, number][]} values
   */
  add(time, values) {
    for (const [name, value] of values) {
      if (!this.series.has(name) && this.series.size === MAX_SERIES) continue;
      const points = this.series.get(name) ?? [];
      this.series.set(name, points);
      while (points.length && points[points.length - 1][0] >= time) points.pop();
      points.push([time, value]);
      while (points[0][0] < time - SECONDS || points.length > MAX_POINTS) points.shift();
    }
  }

  draw() {
    const points = [...this.series.values()].flat();
    const values = points.map(([, value]) => value).filter(Number.isFinite);
    const times = points.map(([time]) => time);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const end = Math.max(...times);
    const span = Math.max(end - Math.min(...times), 5);
    const context = this.#canvas.getContext("2d");
    context.clearRect(0, 0, WIDTH, HEIGHT);
    Object.assign(context, { lineWidth: 3, lineJoin: "round", lineCap: "round" });
    const latest = [...this.series].map(([name, series], id) => {
      context.strokeStyle = colourOf({ id: id + 1 });
      context.beginPath();
      series.forEach(([time, value], i) => {
        const x = (WIDTH - MARGIN) * (1 - (end - time) / span);
        const y = MARGIN +
          (HEIGHT - 2 * MARGIN) * (high > low ? (high - value) / (high - low) : 0.5);
        if (!Number.isFinite(series[i - 1]?.[1])) context.moveTo(x, y);
        context.lineTo(x, y);
      });
      context.stroke();
      const reading = make("output", {}, `${name} ${short(series[series.length - 1][1])}`.trim());
      reading.style.color = context.strokeStyle;
      return reading;
    });
    this.#values.replaceChildren(...latest);
    const range = values.length ? `${short(low)} to ${short(high)} in ` : "";
    this.#range.textContent = `${range}${Math.round(span)} s`;
  }
}

export class Plots {
  element = make("div", { id: "plots" });
  /** @type {Map<string, Chart>} */
  #charts = new Map();

  /**
   * @param {string} prefix Of the charts' titles.
   * @param {Message} picture
   */
  add(prefix, { arrived, timestamp, data, trail }) {
    for (const earlier of trail ?? []) this.add(prefix, earlier);
    const plots = isMapping(data?.plots) ? data.plots : { plots: data?.plots };
    for (const [name, value] of Object.entries(plots)) {
      const values = seriesOf(unwrapped(value));
      if (values.length) this.#chart(prefix + name)?.add(arrived ?? timestamp, values);
    }
  }

  /** @param {string} title */
  #chart(title) {
    if (!this.#charts.has(title) && this.#charts.size < MAX_CHARTS) {
      const chart = new Chart(title);
      this.#charts.set(title, chart);
      this.element.append(chart.element);
    }
    return this.#charts.get(title);
  }

  draw() {
    for (const chart of this.#charts.values()) chart.draw();
  }
}
