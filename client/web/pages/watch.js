/** The page of one stream, or of several whose names are joined by commas. */

import { element, link, make, rate, showInputHint } from "./page.js";
import { fillWithTiles } from "./tiles.js";
import "../player.js";

/** @typedef {import("../player.js").SparsecastPlayer} SparsecastPlayer */

const MAX_STREAMS = 16;
const STATISTICS_MS = 250;

const path = decodeURIComponent(location.pathname.split("/").at(-1) ?? "");
const names = [...new Set(path.split(",").filter(Boolean))].slice(0, MAX_STREAMS);
const isBare = new URLSearchParams(location.search).has("bare");

/** @param {string} name */
function addPlayer(name) {
  const tile = make("div", { className: "tile" });
  const player = /** @type {SparsecastPlayer} */ (make("sparsecast-player"));
  player.toggleAttribute("controls");
  player.toggleAttribute("rewind", !isBare);
  if (names.length > 1) {
    player.setAttribute("sync", "page");
    tile.append(make("h2", {}, name));
  }
  tile.append(player);
  element("stage").append(tile);
  return player;
}

/** @param {SparsecastPlayer} player */
function showStatistics(player) {
  let updated = 0;
  player.addEventListener("picture", (/** @type {any} */ { detail }) => {
    if (performance.now() - updated < STATISTICS_MS) return;
    updated = performance.now();
    element("size").textContent = `${detail.width}×${detail.height}`;
    if (player.getAttribute("state") !== "live") return;
    element("fps").textContent = `${detail.fps.toFixed(0)} fps`;
    element("bitrate").textContent = rate(detail.bitrate);
    element("delay").textContent = `${Math.round(1000 * detail.delay)} ms`;
  });
  player.addEventListener("state", (/** @type {any} */ { detail }) => {
    const { state } = detail;
    showInputHint(element("input"), detail);
    element("state").textContent = element("state").dataset.state = state;
    if (state === "live") return;
    for (const id of ["fps", "bitrate", "delay"]) element(id).textContent = "–";
    if (state === "stalled") element("fps").textContent = "0 fps";
  });
}

/**
 * @param {string} id Of a button.
 * @param {(isPressed: boolean) => void} apply
 */
function toggle(id, apply) {
  element(id).onclick = () => {
    const isPressed = element(id).ariaPressed !== "true";
    element(id).ariaPressed = String(isPressed);
    apply(isPressed);
  };
}

/**
 * @param {string} attribute
 * @param {boolean} isSet
 */
const setOnAll = (attribute, isSet) =>
  players.forEach((player) => player.toggleAttribute(attribute, isSet));

/** @type {Promise<import("./data_panel.js").DataPanel> | undefined} */
let panel;

/**
 * @param {number} index
 * @param {Record<string, any>} picture
 */
function showData(index, picture) {
  if (picture.arrays?.depth) element("depth").hidden = false;
  if (!(picture.data || picture.arrays || panel) || isBare) return;
  if (!panel) {
    element("data").hidden = element("panel").hidden = false;
    panel = import("./data_panel.js").then(({ DataPanel }) =>
      new DataPanel(element("panel"), players, names)
    );
  }
  panel.then((each) => each.show(index, picture));
}

/** @type {Promise<import("../past/timeline.js").Timeline> | undefined} */
let timeline;

/** @param {boolean} isKept Whether the server keeps a past. */
function showTimeline(isKept) {
  if (isBare) return;
  timeline ??= import("../past/timeline.js").then(({ Timeline }) =>
    new Timeline(element("timeline"), players, names)
  );
  timeline.then((each) => isKept ? each.followServer() : undefined, () => {
    element("timeline").textContent = "The timeline did not load. Reload the page to try again.";
  });
}

document.title = `${names.join(", ")} · sparsecast`;
document.body.classList.toggle("bare", isBare);
element("name").textContent = names.join(", ");
const players = names.map(addPlayer);
fillWithTiles(element("stage"));
players[0].id = "player";
players[0].toggleAttribute("page-keys");
showStatistics(players[0]);
toggle("data", (isOn) => {
  setOnAll("hide-data", !isOn);
  element("panel").hidden = !isOn;
});
toggle("depth", (isOn) => setOnAll("depth", isOn));
toggle("overlay", (isOn) => {
  setOnAll("overlay", isOn);
  element("legend").hidden = !isOn;
});
players.forEach((player, index) => {
  player.addEventListener("picture", (/** @type {any} */ { detail }) => showData(index, detail));
  player.addEventListener("state", (/** @type {any} */ { detail }) => {
    if (detail.arrays.includes("depth")) element("depth").hidden = false;
    if (detail.keepsPast) showTimeline(true);
  });
  player.addEventListener("watched", () => showTimeline(false), { once: true });
  player.setAttribute("src", link(`streams/${encodeURIComponent(names[index])}`));
});
