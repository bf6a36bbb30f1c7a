/**
 * `<sparsecast-player src="http://host:8000/streams/cam">` shows a stream on a canvas.
 *
 * Attributes: `src`, `token` (or `#token=` in `src`), `controls`, `fit`, `overlay`, `hide-data`,
 * `page-keys`, `no-input`. It has `controlling` while it sends its keys, mouse and gamepads.
 * It sets `state` on itself, which for a stream with a source is "live", "stalled" or "paused".
 * It fires "state" and, after each paint, "picture", whose detail has
 * width, height, timestamp, fps, bitrate, delay or time, and the frame's data with its dataSize. `preview` marks
 * a still picture that stands in while a thin link loads the decoder.
 */

import { withoutCredentials } from "./protocol/address.js";
import { Annotations } from "./player/annotations.js";
import { Controls } from "./player/controls.js";
import { ageText, Freshness } from "./player/freshness.js";
import { drawOverlay } from "./player/overlay.js";
import { cameSlowly, showPreviews } from "./player/preview.js";
import { Zoom } from "./player/zoom.js";

/** @typedef {import("./protocol/msgpack.js").Message} Message */

/** @type {Record<string, string>} */
const NOTICES = { connecting: "Connecting…", offline: "Offline", paused: "Paused" };
const METER_MS = 2000;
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
  ];

  canvas = document.createElement("canvas");
  /** @type {number | null} Of the frame that is shown. */
  timestamp = null;
  #notice = document.createElement("div");
  #annotations = new Annotations();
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
  /** @type {{at: number, bytes: number}[]} */
  #paints = [];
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

  connectedCallback() {
    if (getComputedStyle(this).display === "inline") this.style.display = "grid";
    if (getComputedStyle(this).position === "static") this.style.position = "relative";
    this.canvas.style.cssText = "grid-area:1/1;width:100%;max-height:inherit;object-fit:fill";
    this.#notice.style.cssText =
      "grid-area:1/1;z-index:1;margin:6px;padding:.3em .8em;border-radius:2em;background:#000b;color:#fff;font:16px system-ui";
    this.#notice.role = "status";
    this.replaceChildren(this.canvas, this.#annotations.element, this.#notice);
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
    if (name === "overlay") {
      this.#worker?.postMessage({ type: "overlay", on: this.hasAttribute(name) });
    } else if (name === "controls") this.#showControls();
    else if (name === "no-input") this.#syncInput();
    else if (name === "fit") this.#onResize();
    else if (name === "hide-data") {
      this.#annotations.element.style.display = this.hasAttribute(name) ? "none" : "";
    } else this.#restart();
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
  async send(data) {
    const copy = structuredClone(data);
    const input = await this.#loadInput();
    await this.#firstConnection;
    input.update(this.#rights, this.#isListenedTo);
    return input.send("message", copy);
  }

  /** The source's width and height, which a thin link or `fit` may have halved. */
  get frameSize() {
    return this.#reported.fullSize ?? [this.canvas.width, this.canvas.height];
  }

  get #isListenedTo() {
    return Boolean(this.#reported.listens) && !this.hasAttribute("no-input");
  }

  #loadInput() {
    const url = withoutCredentials(new URL("input/player_input.js", import.meta.url));
    return this.#input ??= import(url.href).then(({ PlayerInput }) =>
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
    this.#showState();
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
    this.#annotations.cover(this.canvas);
    this.#worker?.postMessage({ type: "fit", width: this.#wantedWidth });
  }

  #restart() {
    this.#worker?.terminate();
    this.#worker = null;
    this.#paints = [];
    this.#freshness = new Freshness();
    this.#reported = {};
    this.timestamp = null;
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
    worker.onmessage = ({ data }) => {
      if (data.type === "state") this.#setState(data);
      else if (data.type === "rights") this.#setRights(data.rights);
      else requestAnimationFrame(() => worker === this.#worker && this.#paint(data));
    };
    const port = this.#openPort?.();
    if (port) worker.postMessage({ type: "receive", port }, [port]);
    else if (this.#file) worker.postMessage({ type: "open", file: this.#file });
    else {
      const width = this.#wantedWidth;
      const stream = url.origin + url.pathname;
      worker.postMessage({ type: "watch", url: stream, token, width });
      const isWaiting = () => worker === this.#worker && !this.#paints.length;
      if (cameSlowly(import.meta.url)) {
        showPreviews(stream, token, isWaiting, (pixels) => this.#paintPreview(pixels));
      }
    }
    worker.postMessage({ type: "overlay", on: this.hasAttribute("overlay") });
    if (this.#paused || document.hidden) this.#syncPause();
    this.#setState({ state: "connecting" });
  }

  /** @param {Message} message */
  #setState(message) {
    this.#reported = message;
    this.#syncInput();
    this.#paused ||= message.state === "ended";
    if (message.state === "ended") this.#controls.showPaused(true);
    this.#announce(this.#trueState());
  }

  /** Returns the reported state, unless that says "live" of a picture that does not move. */
  #trueState() {
    if (this.#reported.state !== "live") return this.#reported;
    if (this.#paused) return { state: "paused" };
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
        detail: { state, text, listens: this.#isListenedTo, mayControl: this.#rights?.mayControl },
      }),
    );
  }

  /** @param {ImageBitmap} pixels */
  #paintPreview(pixels) {
    const { width, height } = pixels;
    this.#draw({ pixels, width, height, aspect: 1 });
    const detail = { width, height, fps: 0, bitrate: 0, delay: 0, preview: true };
    this.dispatchEvent(new CustomEvent("picture", { detail }));
  }

  /** @param {Message} picture */
  #draw({ pixels, blocks, width, height, aspect }) {
    const { canvas } = this,
      context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
    }
    canvas.style.aspectRatio = `${width * aspect} / ${height}`;
    this.style.setProperty("--shape", String(width * aspect / height));
    if (pixels instanceof ImageBitmap) {
      context.drawImage(pixels, 0, 0);
      pixels.close();
    } else context.putImageData(new ImageData(pixels, width, height), 0, 0);
    if (blocks) drawOverlay(context, blocks);
  }

  /** @param {Message} picture */
  #paint(picture) {
    const { width, height, bytes, delay, time, duration, data, dataSize, age = 0 } = picture;
    const timestamp = this.timestamp = picture.timestamp;
    this.#worker?.postMessage({ type: "painted" });
    this.#draw(picture);
    this.#annotations.draw(data, dataSize);

    const now = performance.now();
    this.#freshness.notePicture(now / 1000, age);
    this.#showState();
    this.#paints = [...this.#paints.filter(({ at }) => at > now - METER_MS), { at: now, bytes }];
    const [first] = this.#paints, seconds = (now - first.at) / 1000 || Infinity;
    const fps = (this.#paints.length - 1) / seconds, bitrate = 8 * (bytes - first.bytes) / seconds;
    this.dispatchEvent(
      new CustomEvent("picture", {
        detail: { width, height, timestamp, fps, bitrate, delay, time, duration, data, dataSize },
      }),
    );
  }
}

if (!customElements.get("sparsecast-player")) {
  customElements.define("sparsecast-player", SparsecastPlayer);
}
