/** The panel beside a stream: its labels, its plots, and the data of the frame that is shown. */

import { colourOf } from "../drawing/style.js";
import { addStyles, make } from "./page.js";
import { Plots } from "./plots.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */

const REFRESH_MS = 150;
const MAX_LABELS = 100;
const MAX_ITEMS = 50; // of a list in the inspector
const LINE_LETTERS = 38;

await addStyles("data_panel.css");

/**
 * Writes a value as JSON, with each short part on one line.
 * @param {any} value
 * @returns {string}
 */
function describe(value, indent = "") {
  if (typeof value === "number") {
    return `${Math.abs(value) < 1e6 ? Number(value.toPrecision(6)) : value}`;
  }
  if (!value || typeof value !== "object") return JSON.stringify(value);
  const isList = Array.isArray(value);
  const entries = Object.entries(value);
  const parts = entries.slice(0, MAX_ITEMS).map(([key, item]) =>
    (isList ? "" : `${key}: `) + describe(item, `${indent}  `)
  );
  if (entries.length > MAX_ITEMS) parts.push(`… ${entries.length - MAX_ITEMS} more`);
  const [open, close] = isList ? "[]" : "{}";
  const line = parts.join(", ");
  const isRow = isList && value.every((item) => typeof item === "number");
  if (isRow || line.length <= LINE_LETTERS) return open + line + close;
  return `${open}\n${parts.map((part) => `${indent}  ${part}`).join(",\n")}\n${indent}${close}`;
}

/** @param {Message} picture */
function inspect({ timestamp, data, arrays }) {
  const shapes = Object.entries(arrays ?? {}).map(([name, { type, shape }]) =>
    `${name}: ${type} ${shape.join("×")}`
  );
  const values = Object.entries(data ?? {}).map(([key, value]) => `${key}: ${describe(value)}`);
  return [`timestamp: ${timestamp}`, ...shapes, ...values].join("\n");
}

export class DataPanel {
  #players;
  #names;
  #plots = new Plots();
  #chips = make("div", { className: "chips" });
  #threshold = make("label", { className: "threshold", hidden: true });
  #inspector = make("pre", { id: "inspector" });
  /** @type {Set<string>} */
  #labels = new Set();
  /** @type {Message[]} */
  #pictures = [];
  #isRefreshDue = false;

  /**
   * @param {HTMLElement} panel
   * @param {import("../player.js").SparsecastPlayer[]} players
   * @param {string[]} names
   */
  constructor(panel, players, names) {
    this.#players = players;
    this.#names = names;
    const value = make("output", {}, "0.00");
    const slider = make("input", { type: "range", min: 0, max: 1, step: 0.01, value: 0 });
    slider.oninput = () => {
      value.value = Number(slider.value).toFixed(2);
      for (const player of players) player.setAttribute("min-score", slider.value);
    };
    this.#threshold.append("Minimum score", slider, value);
    const title = make("summary", {}, "This frame");
    const inspector = make("details", { open: true }, title, this.#inspector);
    panel.append(this.#chips, this.#threshold, this.#plots.element, inspector);
    for (const player of players) {
      player.addEventListener("labels", (/** @type {any} */ { detail }) => this.#offer(detail));
    }
    this.#applyLabels(); // which draws again, and so reports the labels of a still picture
  }

  #applyLabels() {
    const hidden = [...this.#chips.querySelectorAll("input:not(:checked)")].map((box) => box.value);
    for (const player of this.#players) player.hiddenLabels = new Set(hidden);
  }

  /** @param {{labels: Set<string>, hasScores: boolean}} found */
  #offer({ labels, hasScores }) {
    if (hasScores) this.#threshold.hidden = false;
    for (const label of labels) {
      if (this.#labels.has(label) || this.#labels.size === MAX_LABELS) continue;
      this.#labels.add(label);
      const box = make("input", { type: "checkbox", checked: true, value: label });
      box.onchange = () => this.#applyLabels();
      box.style.accentColor = colourOf({ label });
      this.#chips.append(make("label", { title: label }, box, make("span", {}, label)));
    }
  }

  /**
   * @param {number} index Of the stream.
   * @param {Message} picture The detail of its player's event.
   */
  show(index, picture) {
    this.#pictures[index] = picture;
    this.#plots.add(this.#names.length > 1 ? `${this.#names[index]}: ` : "", picture);
    if (this.#isRefreshDue) return;
    this.#isRefreshDue = true;
    setTimeout(() => this.#refresh(), REFRESH_MS);
  }

  #refresh() {
    this.#isRefreshDue = false;
    this.#plots.draw();
    const texts = this.#pictures.flatMap((picture, index) =>
      (this.#names.length > 1 ? `# ${this.#names[index]}\n` : "") + inspect(picture)
    );
    this.#inspector.textContent = texts.join("\n\n");
  }
}
