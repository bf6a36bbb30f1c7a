/** Draws a timeline: where there is video, motion, loud sound and each label, over a time axis. */

import { colourOf } from "../drawing/style.js";

/** @typedef {import("./coverage.js").Spans} Spans */

const HEIGHT = 58; // pixels of the page, as are the other lengths
const BAND = 42;
const LABEL_LANES = 5;
const TICK_SPACING = 90;
const TICK_SECONDS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 10800, 21600, 43200, 86400];
export const LANE_COLOURS = { motion: "#ffc440", sound: "#7db4ff" };

/**
 * @param {number} time
 * @param {number} step
 */
function tickText(time, step) {
  const date = new Date(1000 * time);
  const isMidnight = !(date.getHours() || date.getMinutes() || date.getSeconds());
  if (isMidnight) return date.toLocaleDateString([], { month: "short", day: "numeric" });
  return date.toTimeString().slice(0, step < 60 ? 8 : 5);
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {number[]} view
 * @param {{content: Spans, motion: Spans, sound: Spans, labels: [string, Spans][], selection: Spans, moment: number}} lanes
 */
export function drawTrack(
  canvas,
  [start, end],
  { content, motion, sound, labels, selection, moment },
) {
  const width = canvas.clientWidth;
  Object.assign(canvas, { width: width * devicePixelRatio, height: HEIGHT * devicePixelRatio });
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.scale(devicePixelRatio, devicePixelRatio);
  const xOf = (/** @type {number} */ time) => width * (time - start) / (end - start);
  /** @type {(spans: Spans, colour: string, top: number, height: number) => void} */
  const lane = (spans, colour, top, height) => {
    context.fillStyle = colour;
    for (const [from, to] of spans) {
      const left = Math.floor(xOf(from));
      context.fillRect(left, top, Math.max(Math.ceil(xOf(to)) - left, 2), height);
    }
  };
  lane([[start, end]], "#12161f", 0, BAND);
  lane(content, "#2f3a52", 0, BAND);
  lane(motion, LANE_COLOURS.motion, 3, 6);
  lane(sound, LANE_COLOURS.sound, 11, 4);
  labels.slice(0, LABEL_LANES).forEach(([label, spans], i) =>
    lane(spans, colourOf({ label }), 18 + 4.6 * i, 3.6)
  );
  lane(selection, "#5eead455", 0, BAND);

  const least = (end - start) * TICK_SPACING / width;
  const step = TICK_SECONDS.find((seconds) => seconds >= least) ?? 86400 * Math.ceil(least / 86400);
  const zone = 60 * new Date(1000 * start).getTimezoneOffset();
  Object.assign(context, { fillStyle: "#9aa5b8", font: "11px system-ui" });
  for (let time = Math.ceil((start - zone) / step) * step + zone; time < end; time += step) {
    context.fillRect(xOf(time), BAND, 1, 12);
    context.fillText(tickText(time, step), xOf(time) + 4, HEIGHT - 4);
  }
  context.fillStyle = "#fff";
  context.fillRect(Math.min(xOf(moment), width - 1) - 1, 0, 2, BAND);
}
