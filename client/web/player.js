/**
 * `<sparsecast-player src="http://host:8000/streams/cam">` shows a stream on a canvas.
 *
 * Attributes: `src`, `token` (or `#token=` in `src`), `overlay`. It sets `state` on itself, and
 * fires "state" and, after each paint, "picture", whose detail has width, height, fps, bitrate
 * and delay or time.
 */

import { drawOverlay } from "./overlay.js";

/** @typedef {import("./msgpack.js").Message} Message */

/** @type {Record<string, string>} */
const NOTICES = { connecting: "Connecting…", offline: "Offline" };
const METER_MS = 2000;

function startWorker() {
  const url = new URL("worker.js", import.meta.url);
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
  static observedAttributes = ["src", "token", "overlay"];

  canvas = document.createElement("canvas");
  #notice = document.createElement("div");
  /** @type {Worker | null} */
  #worker = null;
  /** @type {Blob | null} */
  #file = null;
  #paused = false;
  #attached = false;
  /** @type {{at: number, bytes: number}[]} */
  #paints = [];
  #syncPause = () =>
    this.#worker?.postMessage({ type: "pause", paused: this.#paused || document.hidden });

  connectedCallback() {
    if (getComputedStyle(this).display === "inline") this.style.display = "grid";
    this.canvas.style.cssText = "grid-area:1/1;width:100%;max-height:inherit;object-fit:fill";
    this.#notice.style.cssText =
      "grid-area:1/1;place-self:center;padding:.5em 1em;border-radius:2em;background:#000b;color:#fff;font:16px system-ui";
    this.#notice.role = "status";
    this.replaceChildren(this.canvas, this.#notice);
    document.addEventListener("visibilitychange", this.#syncPause);
    this.#attached = true;
    this.#restart();
  }

  disconnectedCallback() {
    document.removeEventListener("visibilitychange", this.#syncPause);
    this.#attached = false;
    this.#restart();
  }

  /** @param {string} name */
  attributeChangedCallback(name) {
    if (name === "src") this.#file = null;
    if (name === "overlay") {
      this.#worker?.postMessage({ type: "overlay", on: this.hasAttribute(name) });
    } else this.#restart();
  }

  /**
   * Plays a .spc file.
   * @param {Blob} file
   */
  open(file) {
    this.#file = file;
    this.#paused = false;
    this.#restart();
  }

  /** @param {number} seconds From the start of the file. */
  seek(seconds) {
    this.#worker?.postMessage({ type: "seek", seconds });
  }

  get paused() {
    return this.#paused;
  }

  set paused(paused) {
    this.#paused = paused;
    this.#syncPause();
  }

  #restart() {
    this.#worker?.terminate();
    this.#worker = null;
    this.#paints = [];
    const source = this.getAttribute("src");
    this.#notice.hidden = true;
    if (!this.#attached || !(source || this.#file)) return;
    const worker = this.#worker = startWorker(), url = new URL(source ?? "", document.baseURI);
    const token = this.getAttribute("token") ??
      new URLSearchParams(url.hash.slice(1)).get("token") ?? "";
    worker.onerror = () =>
      this.#setState({ state: "error", text: "The player's worker did not start." });
    worker.onmessage = ({ data }) => {
      if (data.type === "state") this.#setState(data);
      else requestAnimationFrame(() => worker === this.#worker && this.#paint(data));
    };
    worker.postMessage(
      this.#file
        ? { type: "open", file: this.#file }
        : { type: "watch", url: url.origin + url.pathname, token },
    );
    worker.postMessage({ type: "overlay", on: this.hasAttribute("overlay") });
    if (this.#paused || document.hidden) this.#syncPause();
    this.#setState({ state: "connecting" });
  }

  /** @param {Message} message */
  #setState({ state, text = NOTICES[state] ?? "" }) {
    this.#paused ||= state === "ended";
    this.#notice.textContent = text;
    this.#notice.hidden = !text;
    this.setAttribute("state", state);
    this.dispatchEvent(new CustomEvent("state", { detail: { state, text } }));
  }

  /** @param {Message} picture */
  #paint({ pixels, blocks, width, height, aspect, bytes, delay, time, duration }) {
    this.#worker?.postMessage({ type: "painted" });
    const { canvas } = this,
      context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
    }
    canvas.style.aspectRatio = `${width * aspect} / ${height}`;
    this.style.setProperty("--shape", String(width * aspect / height));
    context.putImageData(new ImageData(pixels, width, height), 0, 0);
    if (blocks) drawOverlay(context, blocks);

    const now = performance.now();
    this.#paints = [...this.#paints.filter(({ at }) => at > now - METER_MS), { at: now, bytes }];
    const [first] = this.#paints, seconds = (now - first.at) / 1000 || Infinity;
    const fps = (this.#paints.length - 1) / seconds, bitrate = 8 * (bytes - first.bytes) / seconds;
    this.dispatchEvent(
      new CustomEvent("picture", {
        detail: { width, height, fps, bitrate, delay, time, duration },
      }),
    );
  }
}

if (!customElements.get("sparsecast-player")) {
  customElements.define("sparsecast-player", SparsecastPlayer);
}
