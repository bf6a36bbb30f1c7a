/** The player's optional buttons: pause, zoom, save a picture and full screen. */

/** @typedef {import("../player.js").SparsecastPlayer} SparsecastPlayer */
/** @typedef {import("./zoom.js").Zoom} Zoom */

const BAR_STYLE =
  "grid-area:1/1;place-self:end;z-index:1;display:flex;flex-wrap:wrap;justify-content:end;gap:4px;margin:6px";
const BUTTON_STYLE = "display:grid;place-items:center;width:36px;height:36px;padding:0;border:0;" +
  "border-radius:8px;background:#000a;color:#fff;cursor:pointer";
const SAVED_URL_MS = 60_000; // a browser may ask where to save before it reads the picture

/** Strokes in a 24x24 box, by the button's name. */
const ICONS = {
  "Pause": "M9 6v12M15 6v12",
  "Play": "M8 5l11 7-11 7z",
  "Zoom in": "M12 6v12M6 12h12",
  "Zoom out": "M6 12h12",
  "Save picture": "M12 4v11M7 10l5 5 5-5M5 20h14",
  "Full screen": "M4 9V4h5M15 4h5v5M20 15v5h-5M9 20H4v-5",
};

/**
 * @param {HTMLButtonElement} button
 * @param {string} name
 * @param {string} strokes
 */
export function label(button, name, strokes) {
  const [icon, path] = ["svg", "path"].map((tag) =>
    document.createElementNS("http://www.w3.org/2000/svg", tag)
  );
  icon.style.cssText = "width:24px;height:24px;fill:none;stroke:currentColor;stroke-width:2";
  path.setAttribute("d", strokes);
  icon.append(path);
  button.replaceChildren(icon);
  button.title = name;
  button.setAttribute("aria-label", name);
}

/**
 * @param {string} name
 * @param {string} strokes
 * @param {() => unknown} action
 */
export function button(name, strokes, action) {
  const element = document.createElement("button");
  element.type = "button";
  element.style.cssText = BUTTON_STYLE;
  element.onclick = action;
  label(element, name, strokes);
  return element;
}

/**
 * @param {Blob} file
 * @param {string} name
 */
export function download(file, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(file);
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), SAVED_URL_MS);
}

/** @param {SparsecastPlayer} player */
async function savePicture(player) {
  const name = player.getAttribute("src")?.split(/[?#]/)[0].split("/").at(-1) || "picture";
  const time = new Date().toISOString().replace(/[-:]|\..*/g, "");
  (await player.snapshot()).toBlob((picture) => {
    if (picture) download(picture, `${name}-${time}.png`);
  });
}

/**
 * @param {keyof ICONS} name
 * @param {() => unknown} action
 */
const ownButton = (name, action) => button(name, ICONS[name], action);

export class Controls {
  element = document.createElement("div");
  #pause;

  /**
   * @param {SparsecastPlayer} player
   * @param {Zoom} zoom
   */
  constructor(player, zoom) {
    this.#pause = ownButton("Pause", () => player.paused = !player.paused);
    const toggleFullScreen = () =>
      player.matches(":fullscreen") ? document.exitFullscreen() : player.requestFullscreen();
    this.element.style.cssText = BAR_STYLE;
    this.element.append(
      this.#pause,
      ownButton("Zoom out", () => zoom.set(zoom.scale / 2)),
      ownButton("Zoom in", () => zoom.set(zoom.scale * 2)),
      ownButton("Save picture", () => savePicture(player)),
    );
    if (document.fullscreenEnabled) this.element.append(ownButton("Full screen", toggleFullScreen));
    this.element.onkeydown = (event) => {
      if (zoom.press(event.key)) event.preventDefault();
    };
  }

  /** @param {boolean} paused */
  showPaused(paused) {
    const name = paused ? "Play" : "Pause";
    label(this.#pause, name, ICONS[name]);
  }
}
