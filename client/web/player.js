/**
 * `<sparsecast-player src="http://host:8000/streams/cam">` shows a stream on a canvas.
 *
 * docs/player.md lists its attributes, methods and events. What only some streams need is loaded
 * when it is first used.
 */

import { load, withoutCredentials } from "./protocol/address.js";
import { Controls } from "./player/controls.js";
import { ageText, Freshness } from "./player/freshness.js";
import { Presenter } from "./player/presenter.js";
import { cameSlowly, showPreviews } from "./player/preview.js";
import { Zoom } from "./player/zoom.js";

/** @typedef {import("./protocol/msgpack.js").Message} Message */

/** @type {Record<string, string>} */
const NOTICES = { connecting: "Connecting…", offline: "Offline", paused: "Paused" };
const GAP_NOTICE = "Nothing was kept of this time.";
const WARNING_MS = 6000;
const STALL_CHECK_MS = 200;
const FIRST_CONNECTION_MS = 5000; // that `send` waits for

function startWorker() {
  const url = withoutCredentials(new URL("player/worker.js", import.meta.url));
  if (url.origin === location.origin) return new Worker(url, { type: "module" });
  // A worker's own script must have the page's origin, but what it imports need not.
  const shim = URL.createObjectURL(
    new Blob([`import ${JSON.stringify(url)}`], { type: "text/javascript" }),
  );
  const worker = new Worker(shim, { type: "module" });
  URL.revokeObjectURL(shim);
  return worker;
}

export class SparsecastPlayer extends HTMLElement {
  static observedAttributes = [
    "src",
    "token",
    "controls",
    "fit",
    "overlay",
    "hide-data",
    "no-input",
    "depth",
    "min-score",
    "sync",
  ];

  canvas = document.createElement("canvas");
  #muted = true;
  /** @type {import("./sound/player_sound.js").PlayerSound | undefined} */
  #sound;
  #notice = document.createElement("div");
  /** @type {Set<string>} */
  #hiddenLabels = new Set();
  #presenter = new Presenter(this, ({ age = 0 }) => {
    this.#freshness.notePicture(performance.now() / 1000, age);
    this.#showState();
  });
  #resizes = new ResizeObserver(() => this.#onResize());
  #zoom = new Zoom(this.canvas, () => this.#onResize());
  #controls = new Controls(this, this.#zoom);
  /** @type {(() => MessagePort) | null} */
  #openPort = null;
  /** @type {Worker | null} */
  #worker = null;
  /** @type {Blob | null} */
  #file = null;
  #paused = false;
  #attached = false;
  #freshness = new Freshness();
  /** @type {Message} The worker's last word on its source. */
  #reported = {};
  /** @type {ReturnType<typeof setInterval> | undefined} */
  #stallCheck;
  /** @type {Promise<import("./input/player_input.js").PlayerInput> | undefined} */
  #input;
  /** @type {import("./input/sender.js").Rights | null} */
  #rights = null;
  #firstConnection = Promise.resolve();
  #onConnected = () => {};
  #syncPause = () =>
    this.#worker?.postMessage({ type: "pause", paused: this.#paused || document.hidden });
  #isPast = false;

  connectedCallback() {
    if (getComputedStyle(this).display === "inline") this.style.display = "grid";
    if (getComputedStyle(this).position === "static") this.style.position = "relative";
    this.canvas.style.cssText = "grid-area:1/1;width:100%;max-height:inherit;object-fit:fill";
    this.#notice.style.cssText =
      "grid-area:1/1;z-index:1;margin:6px;padding:.3em .8em;border-radius:2em;background:#000b;color:#fff;font:16px system-ui";
    this.#notice.role = "status";
    this.replaceChildren(this.canvas, this.#notice);
    this.#resizes.observe(this);
    this.#resizes.observe(this.canvas);
    document.addEventListener("visibilitychange", this.#syncPause);
    this.#stallCheck = setInterval(() => this.#showState(), STALL_CHECK_MS);
    this.#attached = true;
    this.#showControls();
    this.#restart();
  }

  disconnectedCallback() {
    document.removeEventListener("visibilitychange", this.#syncPause);
    clearInterval(this.#stallCheck);
    this.#resizes.disconnect();
    this.#zoom.set(1);
    this.#attached = false;
    this.#restart();
  }

  /** @param {string} name */
  attributeChangedCallback(name) {
    if (name === "src") this.#file = null;
    if (name === "overlay") this.#syncOverlay();
    else if (name === "controls") this.#showControls();
    else if (name === "no-input") this.#syncInput();
    else if (name === "fit") this.#onResize();
    else if (name === "sync") this.#syncQueue();
    else if (name === "src" || name === "token") this.#restart();
    else this.#onChoice();
  }

  /** @returns {number | null} Of the frame that is shown. */
  get timestamp() {
    return this.#presenter.picture.timestamp ?? null;
  }

  /** @returns {number | null} When that frame reached the server, in Unix time. */
  get arrived() {
    return this.#presenter.picture.arrived ?? null;
  }

  /** The labels whose shapes are not drawn. */
  get hiddenLabels() {
    return new Set(this.#hiddenLabels);
  }

  set hiddenLabels(labels) {
    this.#hiddenLabels = new Set(labels);
    this.#onChoice();
  }

  /** Resolves to a canvas with the picture, and all that is drawn over it. */
  async snapshot() {
    return (await this.#presenter.layers)?.flattened() ?? this.canvas;
  }

  get #wanted() {
    const arrays = { masks: !this.hasAttribute("hide-data"), depth: this.hasAttribute("depth") };
    const names = Object.entries(arrays).flatMap(([name, isShown]) => isShown ? [name] : []);
    return { arrays: names, audio: !this.#muted && !this.#paused };
  }

  /** It starts muted. Browsers let a page unmute it only after a click or a key. */
  get muted() {
    return this.#muted;
  }

  set muted(muted) {
    this.#muted = muted;
    this.#onChoice();
    this.#syncSound();
  }

  /** Offers sound although the live stream has none, since its past has. */
  offerSound() {
    this.#syncSound(true);
  }

  async #syncSound(isOffered = false) {
    const worker = this.#worker;
    if (!(worker && (isOffered || this.#reported.hasAudio || this.#sound || !this.#muted))) return;
    if (!this.#sound) {
      const { PlayerSound } = await load(new URL("sound/player_sound.js", import.meta.url));
      if (worker !== this.#worker) return;
      this.#controls.element.prepend((this.#sound ??= new PlayerSound(this)).element);
    }
    this.#sound?.update(Boolean(this.#rights?.mayControl) && this.#reported.state === "live");
    this.#syncQueue();
  }

  /**
   * Shows the past. `rewind` lets it use what it has watched, besides what the server has kept.
   * @param {import("./past/rewinder.js").Request} request
   */
  showPast(request) {
    if (!request.isPlaying || !this.#isPast) this.#sound?.restart();
    this.#isPast = true;
    this.#worker?.postMessage({ type: "past", ...request });
  }

  showLive() {
    if (this.#isPast) this.#sound?.restart();
    this.#isPast = false;
    this.#worker?.postMessage({ type: "live" });
    this.paused = false;
  }

  /** @param {string} text It is shown over the picture for a few seconds. */
  warn(text) {
    const warning = /** @type {HTMLElement} */ (this.#notice.cloneNode());
    Object.assign(warning, { textContent: text, role: "alert", hidden: false });
    warning.style.placeSelf = "center";
    this.append(warning);
    setTimeout(() => warning.remove(), WARNING_MS);
  }

  #onChoice() {
    this.#worker?.postMessage({ type: "subscribe", wanted: this.#wanted });
    this.#presenter.layers?.then((layers) => layers.draw());
  }

  async #syncOverlay() {
    if (this.hasAttribute("overlay")) await this.#presenter.loadOverlay();
    this.#worker?.postMessage({ type: "overlay", on: this.hasAttribute("overlay") });
  }

  #syncQueue() {
    const isNeeded = this.hasAttribute("sync") || !this.#muted || this.#presenter.isFollowing;
    const soundClock = () => this.#sound?.speaker?.clock ?? Infinity;
    if (this.#worker && isNeeded) {
      this.#presenter.follow(this.getAttribute("sync") ?? "", soundClock);
    }
  }

  /**
   * Plays a .spc file.
   * @param {Blob} file
   */
  open(file) {
    this.#file = file;
    this.paused = false;
    this.#restart();
  }

  /**
   * Plays what the notebook's widget sends through a port, and opens one for each start.
   * @param {() => MessagePort} openPort
   */
  receiveFrom(openPort) {
    this.#openPort = openPort;
    this.#restart();
  }

  /** @param {number} seconds From the start of the file. */
  seek(seconds) {
    this.#worker?.postMessage({ type: "seek", seconds });
  }

  /**
   * Gives the stream's publisher a "message" event. Resolves to false if the connection is down;
   * such a message is never sent later. Rejects if the server would refuse it.
   * @param {unknown} data
   */
  send(data) {
    return this.sendInput("message", data);
  }

  /**
   * @param {string} kind
   * @param {unknown} data
   */
  async sendInput(kind, data) {
    const copy = structuredClone(data);
    const input = await this.#loadInput();
    await this.#firstConnection;
    input.update(this.#rights, this.#isListenedTo);
    return input.send(kind, copy);
  }

  /** The source's width and height, which a thin link or `fit` may have halved. */
  get frameSize() {
    return this.#reported.fullSize ?? [this.canvas.width, this.canvas.height];
  }

  get #isListenedTo() {
    return Boolean(this.#reported.listens) && !this.hasAttribute("no-input");
  }

  #loadInput() {
    const url = new URL("input/player_input.js", import.meta.url);
    return this.#input ??= load(url).then(({ PlayerInput }) =>
      new PlayerInput(this, (/** @type {Message} */ input) => this.#worker?.postMessage(input))
    );
  }

  #syncInput() {
    if (this.#isListenedTo && this.#rights?.mayControl) this.#loadInput();
    this.#input?.then((input) => input.update(this.#rights, this.#isListenedTo));
  }

  /** @param {import("./input/sender.js").Rights | null} rights */
  #setRights(rights) {
    this.#rights = rights;
    if (rights) this.#onConnected();
    this.#syncInput();
  }

  get paused() {
    return this.#paused;
  }

  set paused(paused) {
    this.#paused = paused;
    this.#controls.showPaused(paused);
    this.#syncPause();
    if (!this.#muted) this.#onChoice();
    this.#showState();
    this.dispatchEvent(new Event(paused ? "pause" : "play"));
  }

  #showControls() {
    if (this.#attached && this.hasAttribute("controls")) {
      this.style.overflow = "hidden";
      this.append(this.#controls.element);
    } else {
      this.#controls.element.remove();
      if (this.#attached) this.#zoom.set(1);
    }
  }

  /** The width in the screen's pixels, or 0 unless the rendition is to `fit`. */
  get #wantedWidth() {
    if (!this.hasAttribute("fit")) return 0;
    return Math.max(Math.ceil(this.clientWidth * this.#zoom.scale * devicePixelRatio), 1);
  }

  #onResize() {
    this.#presenter.layers?.then((layers) => layers.follow());
    this.#worker?.postMessage({ type: "fit", width: this.#wantedWidth });
  }

  #restart() {
    this.#worker?.terminate();
    this.#worker = null;
    this.#presenter.reset();
    this.#sound?.close();
    this.#sound = undefined;
    this.#isPast = false;
    this.#freshness = new Freshness();
    this.#reported = {};
    this.#setRights(null);
    const source = this.getAttribute("src");
    this.#notice.hidden = true;
    if (!this.#attached || !(source || this.#file || this.#openPort)) return;
    const worker = this.#worker = startWorker(), url = new URL(source ?? "", document.baseURI);
    const token = this.getAttribute("token") ??
      new URLSearchParams(url.hash.slice(1)).get("token") ?? "";
    this.#firstConnection = new Promise((resolve) => {
      this.#onConnected = resolve;
      setTimeout(resolve, FIRST_CONNECTION_MS);
    });
    worker.onerror = () =>
      this.#setState({ state: "error", text: "The player's worker did not start." });
    worker.onmessage = ({ data }) => this.#onMessage(data, worker);
    const port = this.#openPort?.();
    if (port) worker.postMessage({ type: "receive", port }, [port]);
    else if (this.#file) worker.postMessage({ type: "open", file: this.#file });
    else {
      const width = this.#wantedWidth;
      const stream = url.origin + url.pathname;
      worker.postMessage({
        type: "watch",
        url: stream,
        token,
        width,
        wanted: this.#wanted,
        rewinds: this.hasAttribute("rewind"),
      });
      const isWaiting = () => worker === this.#worker && !this.#presenter.hasPainted;
      if (cameSlowly(import.meta.url)) {
        showPreviews(stream, token, isWaiting, (pixels) => this.#presenter.paintPreview(pixels));
      }
    }
    this.#syncOverlay();
    this.#syncQueue();
    if (this.#paused || document.hidden) this.#syncPause();
    this.#setState({ state: "connecting" });
  }

  /** @param {Message} message */
  #setState(message) {
    this.#reported = message;
    this.#syncInput();
    this.#syncSound();
    this.#paused ||= message.state === "ended";
    if (message.state === "ended") this.#controls.showPaused(true);
    this.#announce(this.#trueState());
  }

  /** Returns the reported state, unless that says "live" of a picture that does not move. */
  #trueState() {
    if (this.#reported.state !== "live") return this.#reported;
    if (this.#paused) return { state: "paused" };
    if (this.#reported.hasAudio && !this.#reported.fullSize) {
      return { state: "live", text: "Sound only" };
    }
    const age = this.#freshness.overdueAge(performance.now() / 1000);
    return age ? { state: "stalled", text: `Last picture ${ageText(age)} ago` } : this.#reported;
  }

  #showState() {
    if (this.#reported.state !== "live") return;
    const shown = this.#trueState();
    const ageChanged = shown.text && shown.text !== this.#notice.textContent;
    if (ageChanged || shown.state !== this.getAttribute("state")) this.#announce(shown);
  }

  /** @param {Message} message */
  #announce({ state, text = NOTICES[state] ?? "" }) {
    const keepsPictureClear = state === "paused" || state === "stalled";
    this.#notice.style.placeSelf = keepsPictureClear ? "start end" : "center";
    this.#notice.textContent = text;
    this.#notice.hidden = !text;
    this.setAttribute("state", state);
    this.dispatchEvent(
      new CustomEvent("state", {
        detail: {
          state,
          text,
          listens: this.#isListenedTo,
          mayControl: this.#rights?.mayControl,
          arrays: this.#reported.arrays ?? [],
          keepsPast: this.#rights?.keepsPast,
        },
      }),
    );
  }

  /**
   * @param {Message} message
   * @param {Worker} worker
   */
  #onMessage(message, worker) {
    const { type } = message;
    if (type === "state") this.#setState(message);
    else if (type === "rights") this.#setRights(message.rights);
    else if (type === "sound") this.#sound?.speaker?.play(message.packets);
    else if (type === "gap") {
      this.#announce({ state: "past", text: message.isGap ? GAP_NOTICE : "" });
    } else if (type === "watched") this.dispatchEvent(new CustomEvent(type, { detail: message }));
    else {
      this.#sound?.speaker?.notePicture(message.timestamp);
      this.#presenter.receive(message, () => worker.postMessage({ type: "painted" }));
    }
  }
}

if (!customElements.get("sparsecast-player")) {
  customElements.define("sparsecast-player", SparsecastPlayer);
}
