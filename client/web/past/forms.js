/** A timeline's forms: the search for a label, and the export of a span. */

import { get, make, warn } from "../pages/page.js";
import { download } from "../player/controls.js";

/** @typedef {import("./playhead.js").Playhead} Playhead */

const MAX_RESULTS = 50;
const CLIP_SECONDS = 10;

/** @param {number} time */
export const dateText = (time) => new Date(1000 * time).toLocaleString();

/** @param {string} name */
const routeOf = (name) => `api/streams/${encodeURIComponent(name)}`;

export class SearchForm {
  labels = make("datalist", { id: "known-labels" });
  results = make("div", { className: "results", hidden: true });
  #field = make("input", {
    type: "search",
    placeholder: "Find a label",
    ariaLabel: "Find a label",
  });
  element = make("form", {}, this.#field, this.labels);

  /**
   * @param {string[]} names
   * @param {(time: number) => void} seek
   */
  constructor(names, seek) {
    this.#field.setAttribute("list", this.labels.id);
    this.#field.oninput = () => this.results.hidden ||= !this.#field.value;
    this.element.onsubmit = (/** @type {Event} */ event) => {
      event.preventDefault();
      if (this.label) this.#find(names, seek).catch((error) => warn(error.message));
    };
  }

  /** @returns {string} */
  get label() {
    return this.#field.value;
  }

  /**
   * @param {string[]} names
   * @param {(time: number) => void} seek
   */
  async #find(names, seek) {
    const query = new URLSearchParams({ label: this.label });
    const answers = names.map(async (name) =>
      (await get(`${routeOf(name)}/search?${query}`)).json()
    );
    const spans = (await Promise.all(answers)).flat().sort((a, b) => b.start - a.start);
    const buttons = spans.slice(0, MAX_RESULTS).map(({ start, end }) =>
      make(
        "button",
        { onclick: () => seek(start) },
        `${dateText(start)} · ${Math.ceil(end - start) || 1} s`,
      )
    );
    const count = spans.length > MAX_RESULTS
      ? `The last ${MAX_RESULTS} of ${spans.length}`
      : `${spans.length}`;
    this.results.replaceChildren(
      make("span", {}, `${count} found for “${this.label}”`),
      ...buttons,
    );
    this.results.hidden = false;
  }
}

/** @param {string} text */
function timeField(text) {
  const input = make("input", { type: "datetime-local", step: "any", required: true });
  const setTime = (/** @type {number} */ time) => {
    input.valueAsNumber = Math.round(1000 * time) -
      60_000 * new Date(1000 * time).getTimezoneOffset();
  };
  return {
    element: make("label", {}, `${text} `, input),
    setTime,
    time: () => Date.parse(input.value) / 1000,
  };
}

export class ExportForm {
  #ends = [timeField("From"), timeField("To")];
  #draw = make("input", { type: "checkbox", checked: true });
  #save = make("button", { className: "primary" }, "Download MP4");
  element = make("form", { className: "export", hidden: true });
  #playhead;

  /**
   * @param {string[]} names
   * @param {Playhead} playhead
   */
  constructor(names, playhead) {
    this.#playhead = playhead;
    const ends = this.#ends.flatMap((end, i) => {
      const onclick = () => end.setTime(playhead.moment);
      return [
        end.element,
        make("button", { type: "button", onclick }, i ? "End here" : "Start here"),
      ];
    });
    this.element.append(...ends, make("label", {}, this.#draw, " With the drawing"), this.#save);
    this.element.onsubmit = async (/** @type {Event} */ event) => {
      event.preventDefault();
      this.#save.disabled = true;
      warn("");
      for (const name of names) await this.#download(name).catch((error) => warn(error.message));
      this.#save.disabled = false;
    };
  }

  /** @returns {number[][]} */
  get selection() {
    return this.element.hidden ? [] : [this.#ends.map((end) => end.time())];
  }

  /** It opens on the seconds around the moment in view. */
  toggle() {
    this.element.hidden = !this.element.hidden;
    const end = Math.ceil(
      this.#playhead.moment + (this.#playhead.time === null ? 0 : CLIP_SECONDS / 2),
    );
    this.#ends[0].setTime(end - CLIP_SECONDS);
    this.#ends[1].setTime(end);
  }

  /** @param {string} name */
  async #download(name) {
    const [[from, to]] = this.selection;
    const response = await get(
      `${routeOf(name)}/clip.mp4?from=${from}&to=${to}&draw=${this.#draw.checked}`,
    );
    const file = response.headers.get("Content-Disposition")?.split('"')[1] ?? "clip.mp4";
    download(await response.blob(), file);
  }
}
