/** One timeline under a page's players, from the oldest that is kept to now. */

import { colourOf } from "../drawing/style.js";
import { addStyles, make, warn } from "../pages/page.js";
import { button } from "../player/controls.js";
import { Coverage } from "./coverage.js";
import { dateText, ExportForm, SearchForm } from "./forms.js";
import { Playhead } from "./playhead.js";
import { Thumbnail } from "./thumbnail.js";
import { drawTrack, LANE_COLOURS } from "./track.js";

/** @typedef {import("./coverage.js").Spans} Spans */

const DRAW_MS = 200;
const POLL_MS = 2000;
const POLLING_SHARE = 0.02; // of the server's time, at most
const MIN_SPAN = 10; // seconds
const SPEEDS = [0.1, 0.25, 0.5, 1, 2, 4, 8, 16];
const STEPS = 10_000; // of the slider
const LEGEND_LABELS = 5;

await addStyles("timeline.css");

export class Timeline {
  #players;
  #coverage;
  #playhead;
  #thumbnail;
  #search;
  #export;
  #canvas = make("canvas");
  #slider = make("input", {
    type: "range",
    min: 0,
    max: STEPS,
    value: STEPS,
    ariaLabel: "Position",
  });
  #clock = make("time");
  #legend = make("span", { className: "lanes" });
  #liveButton = make("button", { className: "live" }, "Live");
  #serverTools = make("span", { className: "tools", hidden: true });
  /** @type {number | null} Seconds in view; null for all. */
  #span = null;
  #view = [0, 1];
  #isFollowingServer = false;
  #drawn = 0;

  /**
   * @param {HTMLElement} box
   * @param {import("../player.js").SparsecastPlayer[]} players
   * @param {string[]} names
   */
  constructor(box, players, names) {
    this.#players = players;
    const coverage = this.#coverage = new Coverage(names);
    const playhead = this.#playhead = new Playhead(players, coverage, () => this.#drawSoon());
    this.#thumbnail = new Thumbnail(names[0]);
    this.#search = new SearchForm(names, (time) => playhead.seek(time));
    this.#export = new ExportForm(names, playhead);
    box.append(this.#track(), this.#toolbar(), this.#search.results, this.#export.element);
    players.forEach((player, index) => {
      player.addEventListener("watched", (/** @type {any} */ { detail: { spans } }) => {
        coverage.watched[index] = spans;
        if (!this.#isFollowingServer && spans.length) coverage.setClock(spans.at(-1)[1]);
      });
    });
    setInterval(() => this.#draw(), DRAW_MS);
    this.#draw();
  }

  #track() {
    const slider = this.#slider;
    const timeAt = (/** @type {number} */ share) =>
      this.#view[0] + share * (this.#view[1] - this.#view[0]);
    slider.oninput = () => {
      const isLive = slider.valueAsNumber === STEPS && this.#view[1] > this.#coverage.now - 1;
      if (isLive) this.#playhead.goLive();
      else this.#playhead.seek(timeAt(slider.valueAsNumber / STEPS));
    };
    slider.onkeydown = (/** @type {KeyboardEvent} */ event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (!step) return;
      event.preventDefault();
      this.#playhead.step(step);
    };
    slider.onpointerdown = () => this.#playhead.isHeld = true;
    slider.onpointerup = slider.onpointercancel = () => this.#playhead.isHeld = false;
    slider.onpointerleave = () => this.#thumbnail.hide();
    slider.onpointermove = (/** @type {PointerEvent} */ { offsetX }) => {
      const share = Math.min(Math.max(offsetX / slider.clientWidth, 0), 1);
      const time = timeAt(share);
      const has = (/** @type {Spans} */ spans) =>
        spans.some(([start, end]) => start <= time && time <= end);
      const labels = this.#labels().flatMap(([label, spans]) => has(spans) ? [label] : []);
      const text = [dateText(time), ...labels.slice(0, LEGEND_LABELS)].join(" · ");
      this.#thumbnail.show(share, text, has(this.#coverage.kept[0]?.content ?? []) ? time : null);
    };
    slider.onwheel = (/** @type {WheelEvent} */ event) => {
      event.preventDefault();
      this.#zoom(event.deltaY > 0 ? 1.5 : 1 / 1.5);
    };
    return make("div", { className: "track" }, this.#canvas, slider, this.#thumbnail.element);
  }

  #toolbar() {
    const playhead = this.#playhead;
    const speeds = SPEEDS.map((speed) => new Option(`${speed}×`, `${speed}`, false, speed === 1));
    const speed = make("select", { ariaLabel: "Speed" }, ...speeds);
    speed.onchange = () => playhead.speed = Number(speed.value);
    this.#liveButton.onclick = () => playhead.goLive();
    this.#serverTools.append(
      this.#search.element,
      make("button", { onclick: () => this.#copyLink() }, "Copy link"),
      make("button", { onclick: () => this.#export.toggle() }, "Export"),
    );
    const back = () => playhead.seek(Math.max(playhead.moment - 10, this.#coverage.oldest));
    return make(
      "div",
      { className: "toolbar" },
      button("Back 10 seconds", "M11 7l-6 5 6 5zM19 7l-6 5 6 5z", back),
      button("Previous frame", "M7 6v12M17 7l-7 5 7 5z", () => playhead.step(-1)),
      button("Next frame", "M17 6v12M7 7l7 5-7 5z", () => playhead.step(1)),
      speed,
      this.#liveButton,
      button("Longer span", "M3 12h18M7 8l-4 4 4 4M17 8l4 4-4 4", () => this.#zoom(4)),
      button("Shorter span", "M2 12h8M14 12h8M6 8l4 4-4 4M18 8l-4 4 4 4", () => this.#zoom(1 / 4)),
      this.#clock,
      this.#legend,
      this.#serverTools,
    );
  }

  /** A plain http page has no clipboard, so the link also goes into the address bar. */
  #copyLink() {
    const url = new URL(location.href);
    url.searchParams.set("t", (this.#players[0].arrived ?? this.#playhead.moment).toFixed(6));
    history.replaceState(null, "", url);
    const show = () => prompt("The link to this moment:", url.href);
    (navigator.clipboard?.writeText(url.href) ?? Promise.reject()).catch(show);
  }

  /** Call it when the server says that it keeps a past. */
  async followServer() {
    if (this.#isFollowingServer) return;
    this.#isFollowingServer = true;
    this.#serverTools.hidden = false;
    await this.#poll();
    const time = Number(new URLSearchParams(location.search).get("t") ?? NaN);
    if (Number.isFinite(time)) {
      this.#players[0].paused = true;
      this.#playhead.seek(time > 0 ? time : this.#coverage.now + time);
    }
    const [{ start, other_nodes: nodes = [] } = {}] = this.#coverage.kept;
    if (!start && nodes.length) warn(`This stream's past is on ${nodes.join(", ")}.`);
  }

  async #poll() {
    const began = performance.now();
    if (!document.hidden || !this.#coverage.kept.length) await this.#refresh();
    setTimeout(() => this.#poll(), Math.max(POLL_MS, (performance.now() - began) / POLLING_SHARE));
  }

  async #refresh() {
    await this.#coverage.refresh(this.#span ? this.#view : null).catch(() => {}); // the player says why
    this.#coverage.kept.forEach(({ sound }, index) =>
      sound.length && this.#players[index].offerSound()
    );
    const labels = this.#labels().map(([label]) => label);
    const offered = [...this.#search.labels.options].map(({ value }) => value);
    if (`${labels}` !== `${offered}`) {
      this.#search.labels.replaceChildren(...labels.map((label) => new Option(label)));
    }
  }

  /** @param {number} factor */
  #zoom(factor) {
    const whole = this.#coverage.newest - this.#coverage.oldest;
    const span = Math.max((this.#span ?? whole) * factor, MIN_SPAN);
    this.#span = span < whole ? span : null;
    this.#moveView(true);
    if (this.#isFollowingServer) this.#refresh();
    this.#draw();
  }

  /** @param {boolean} isCentring Otherwise a part moves only once the moment has left it. */
  #moveView(isCentring) {
    const { oldest, newest } = this.#coverage;
    const { moment, time } = this.#playhead;
    const isOutside = moment < this.#view[0] || moment > this.#view[1];
    if (!this.#span) this.#view = [Math.min(oldest, newest - MIN_SPAN), newest];
    else if (isCentring || isOutside || time === null) {
      const end = Math.min(Math.max(moment + this.#span / 2, oldest + this.#span), newest);
      this.#view = [end - this.#span, end];
      if (isOutside && time !== null && this.#isFollowingServer) this.#refresh();
    }
  }

  /** @returns {[string, Spans][]} The one that is searched for comes first. */
  #labels() {
    const labels = new Map();
    for (
      const [label, spans] of this.#coverage.kept.flatMap((kept) => Object.entries(kept.labels))
    ) {
      labels.set(label, [...labels.get(label) ?? [], ...spans]);
    }
    const isSought = (/** @type {string} */ label) => Number(label === this.#search.label);
    return [...labels].sort(([a], [b]) => isSought(b) - isSought(a));
  }

  #drawSoon() {
    if (performance.now() - this.#drawn > DRAW_MS / 4) this.#draw();
  }

  #draw() {
    if (document.hidden) return;
    this.#drawn = performance.now();
    const { moment, time, isHeld } = this.#playhead;
    if (!isHeld) this.#moveView(false);
    const [start, end] = this.#view;
    const [motion, sound] = ["motion", "sound"].map((lane) =>
      this.#coverage.kept.flatMap((kept) => kept[lane])
    );
    const labels = this.#labels();
    const { selection } = this.#export;
    const content = this.#coverage.spans;
    drawTrack(this.#canvas, this.#view, { content, motion, sound, labels, selection, moment });
    if (!isHeld) this.#slider.value = STEPS * (moment - start) / (end - start);
    this.#slider.ariaValueText = this.#clock.textContent = time === null ? "" : dateText(moment);
    this.#liveButton.ariaPressed = String(time === null);
    const lanes = [
      ...motion.length ? [["motion", LANE_COLOURS.motion]] : [],
      ...sound.length ? [["loud", LANE_COLOURS.sound]] : [],
      ...labels.slice(0, LEGEND_LABELS).map(([label]) => [label, colourOf({ label })]),
    ];
    this.#legend.replaceChildren(...lanes.map(([name, colour]) => {
      const key = make("b", {}, name);
      key.style.setProperty("--colour", colour);
      return key;
    }));
  }
}
