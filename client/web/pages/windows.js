/** The page of a program's OpenCV windows. */

import { element, get, link, showInputHint, warn } from "./page.js";
import { Trackbars } from "./trackbars.js";
import "../player.js";

/** @typedef {Record<string, any>} Description */

const RETRY_MS = 500;
const SMALL_SIDE = 256; // pixels; a smaller picture is enlarged without smoothing

/** @type {Map<string, WindowView>} By stream. */
const views = new Map();

/** The page's keys go through one player. Any will do, since `waitKey` names no window. */
function giveKeysTo(/** @type {WindowView | undefined} */ chosen) {
  for (const view of views.values()) view.player.toggleAttribute("page-keys", view === chosen);
}

function keepKeysAlive() {
  const able = [...views.values()].filter(({ player }) => player.hasAttribute("controlling"));
  giveKeysTo(able.find(({ player }) => player.hasAttribute("page-keys")) ?? able[0]);
}

class WindowView {
  element = element("window").content.firstElementChild.cloneNode(true);
  player = this.element.querySelector("sparsecast-player");
  #close = this.element.querySelector("header button");
  #trackbars = new Trackbars(this.element.querySelector(".trackbars"), (data) => this.#send(data));
  #mayControl = true;

  /** @param {Description} description */
  constructor(description) {
    this.description = description;
    this.player.setAttribute("src", link(`streams/${description.stream}`));
    this.player.addEventListener("control", keepKeysAlive);
    this.player.addEventListener("focus", () => giveKeysTo(this));
    this.player.addEventListener("state", (/** @type {CustomEvent} */ { detail }) => {
      if (!detail.listens) return;
      showInputHint(element("input"), detail);
      this.#mayControl = detail.mayControl;
      this.show(this.description);
    });
    this.#close.onclick = () => this.#send({ close: true });
  }

  /** @param {object} message */
  #send(message) {
    this.player.send(message).catch((/** @type {Error} */ error) => warn(error.message));
  }

  /** @param {Description} description */
  show(description) {
    const { title, status, size, fullscreen, trackbars } = this.description = description;
    this.element.querySelector("h2").textContent = this.element.ariaLabel = title;
    this.element.querySelector(".hint").textContent = status;
    this.element.classList.toggle("fullscreen", fullscreen);
    this.element.classList.toggle("small", Math.max(...size) < SMALL_SIDE);
    this.element.style.setProperty("--trackbars", trackbars.length);
    this.#close.disabled = !this.#mayControl;
    this.#trackbars.show(trackbars, this.#mayControl);
  }
}

/** @param {Description[]} windows */
function show(windows) {
  for (const [stream, view] of views) {
    if (windows.some((each) => each.stream === stream)) continue;
    views.delete(stream);
    view.element.remove();
  }
  for (const description of windows) {
    const view = views.get(description.stream) ?? new WindowView(description);
    views.set(description.stream, view);
    view.show(description);
    if (!view.element.isConnected) element("windows").append(view.element);
  }
  const columns = Math.min(Math.ceil(Math.sqrt(windows.length)), 4) || 1;
  element("windows").style.setProperty("--columns", columns);
  element("windows").style.setProperty("--rows", Math.ceil(windows.length / columns) || 1);
  element("empty").hidden = windows.length > 0;
  document.title = `${windows[0]?.title ?? "Windows"} · sparsecast`;
  keepKeysAlive();
}

/** @param {number} version */
async function follow(version) {
  try {
    const state = await (await get(`api/windows?after=${version}`)).json();
    warn("");
    show(state.windows);
    setTimeout(follow, 0, state.version);
  } catch (error) {
    const hasEnded = error instanceof TypeError;
    const ended = "The program has ended. This page follows it if it runs again.";
    warn(hasEnded ? ended : /** @type {Error} */ (error).message);
    setTimeout(follow, RETRY_MS, -1);
  }
}

/** A touch screen has no keys until it types into something. */
function tap(/** @type {string} */ key) {
  for (const type of ["keydown", "keyup"]) {
    document.body.dispatchEvent(new KeyboardEvent(type, { key }));
  }
}

for (const button of element("keys").querySelectorAll("button")) {
  button.onclick = () => tap(button.dataset.key);
}
element("typed").oninput = () => {
  [...element("typed").value].forEach(tap);
  element("typed").value = "";
};
follow(-1);
