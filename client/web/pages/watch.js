/** The viewer page. */

import { element, rate, showInputHint } from "./page.js";
import "../player.js";

const player = element("player"),
  name = decodeURIComponent(location.pathname.split("/").at(-1) ?? "");
document.title = `${name} · sparsecast`;
element("name").textContent = name;

let updated = 0;
player.addEventListener("picture", (/** @type {CustomEvent} */ { detail }) => {
  if (detail.data) element("data").hidden = false;
  if (performance.now() - updated < 250) return;
  updated = performance.now();
  element("size").textContent = `${detail.width}×${detail.height}`;
  if (player.getAttribute("state") !== "live") return;
  element("fps").textContent = `${detail.fps.toFixed(0)} fps`;
  element("bitrate").textContent = rate(detail.bitrate);
  element("delay").textContent = `${Math.round(1000 * detail.delay)} ms`;
});
player.addEventListener("state", (/** @type {CustomEvent} */ { detail }) => {
  const { state } = detail;
  showInputHint(element("input"), detail);
  element("state").textContent = element("state").dataset.state = state;
  if (state !== "live") {
    for (const id of ["fps", "bitrate", "delay"]) element(id).textContent = "–";
    if (state === "stalled") element("fps").textContent = "0 fps";
  }
});
element("data").onclick = () => {
  element("data").ariaPressed = String(!player.toggleAttribute("hide-data"));
};
element("overlay").onclick = () => {
  const on = player.toggleAttribute("overlay");
  element("overlay").ariaPressed = String(on);
  element("legend").hidden = !on;
};
player.setAttribute("src", location.href);
