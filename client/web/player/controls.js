/** The player's optional buttons: pause, zoom, save a picture and full screen. */

/** @typedef {import("../player.js").SparsecastPlayer} SparsecastPlayer */
/** @typedef {import("./zoom.js").Zoom} Zoom */

const BAR_STYLE = "grid-area:1/1;place-self:end;z-index:1;display:flex;gap:4px;margin:6px";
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
 * @param {keyof ICONS} name
 */
function label(button, name) {
  const [icon, path] = ["svg", "path"].map((tag) =>
    document.createElementNS("http://www.w3.org/2000/svg", tag)
  );
  icon.style.cssText = "width:24px;height:24px;fill:none;stroke:currentColor;stroke-width:2";
  path.setAttribute("d", ICONS[name]);
  icon.append(path);
  button.replaceChildren(icon);
  button.title = name;
  button.setAttribute("aria-label", name);
}

/**
 * @param {keyof ICONS} name
 * @param {() => unknown} action
 */
function button(name, action) {
  const element = document.createElement("button");
  element.type = "button";
  element.style.cssText = BUTTON_STYLE;
  element.onclick = action;
  label(element, name);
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

export class Controls {
  element = document.createElement("div");
  #pause;

  /**
   * @param {SparsecastPlayer} player
   * @param {Zoom} zoom
   */
  constructor(player, zoom) {
    this.#pause = button("Pause", () => player.paused = !player.paused);
    const toggleFullScreen = () =>
      player.matches(":fullscreen") ? document.exitFullscreen() : player.requestFullscreen();
    this.element.style.cssText = BAR_STYLE;
    this.element.append(
      this.#pause,
      button("Zoom out", () => zoom.set(zoom.scale / 2)),
      button("Zoom in", () => zoom.set(zoom.scale * 2)),
      button("Save picture", () => savePicture(player)),
    );
    if (document.fullscreenEnabled) this.element.append(button("Full screen", toggleFullScreen));
    this.element.onkeydown = (event) => {
      if (zoom.press(event.key)) event.preventDefault();
    };
  }

  /** @param {boolean} paused */
  showPaused(paused) {
    label(this.#pause, paused ? "Play" : "Pause");
  }
}
