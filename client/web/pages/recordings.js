/** The page that plays recordings and local .spc files. */

import { element, get, link, make, warn } from "./page.js";
import "../player.js";

const player = element("player"), bar = element("seek");
const PAGE = 12; // files
let dragging = false;

/** @param {number} seconds */
const clock = (seconds) =>
  `${Math.floor(seconds / 60)}:${(seconds % 60).toFixed(1).padStart(4, "0")}`;
const showButton = () => element("play").textContent = player.paused ? "Play" : "Pause";

/**
 * @param {Blob | undefined} file
 * @param {string} title
 */
function play(file, title) {
  if (!file) return;
  element("title").textContent = title;
  element("deck").hidden = false;
  element("deck").scrollIntoView();
  player.open(file);
}

/** @param {{stream: string, file: string, bytes: number}} recording */
function row({ stream, file, bytes }) {
  const item = element("row").content.firstElementChild.cloneNode(true);
  const when = new Date(file.replace(/(....)(..)(..)T(..)(..)(.*)\.spc/, "$1-$2-$3T$4:$5:$6"))
    .toLocaleString();
  [stream, when, `${(bytes / 1e6).toFixed(1)} MB`].forEach((text, i) =>
    item.children[i].textContent = text
  );
  item.onclick = () =>
    get(`api/recordings/${stream}/${file}`)
      .then(async (response) => play(await response.blob(), `${stream}, ${when}`))
      .catch((error) => warn(error.message));
  return item;
}

player.addEventListener("picture", (/** @type {CustomEvent} */ { detail: { time, duration } }) => {
  bar.max = duration;
  if (!dragging) bar.value = time;
  element("time").textContent = `${clock(time)} / ${clock(duration)}`;
});
player.addEventListener("state", showButton);
bar.oninput = () => player.seek(Number(bar.value));
bar.onpointerdown = () => dragging = true;
bar.onpointerup = bar.onpointercancel = () => dragging = false;
element("play").onclick = () => {
  player.paused = !player.paused;
  showButton();
};
element("file").onchange = () => play(element("file").files[0], element("file").files[0]?.name);
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  const file = event.dataTransfer?.files[0];
  play(file, file?.name ?? "");
});

/** @param {Record<string, any>} recorded */
function streamRow({ stream, start, end, bytes }) {
  const [first, last] = [start, end].map((time) => new Date(1000 * time).toLocaleString());
  const href = link(`streams/${stream}?t=${Math.max(start, end - 1)}`);
  const size = make("span", {}, `${(bytes / 1e6).toFixed(1)} MB`);
  return make(
    "a",
    { className: "button stream", href },
    make("b", {}, stream),
    make("span", {}, `${first} to ${last}`),
    size,
  );
}

async function listMore() {
  const offset = element("list").children.length;
  const recordings = await (await get(`api/recordings?limit=${PAGE + 1}&offset=${offset}`)).json();
  element("list").append(...recordings.slice(0, PAGE).map(row));
  element("more").hidden = recordings.length <= PAGE;
  element("files").hidden = !element("list").children.length;
  element("empty").hidden = !element("files").hidden;
}

async function listStreams() {
  element("recorded").append(...(await (await get("api/recorded-streams")).json()).map(streamRow));
}

element("more").onclick = () => listMore().catch((error) => warn(error.message));
Promise.all([listStreams(), listMore()]).catch((error) => warn(error.message));
