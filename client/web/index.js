/** The list of live streams. */

import { element, get, link, rate, warn } from "./page.js";

/** @type {Map<string, any>} */
const cards = new Map();

/** @param {Record<string, any>} stream */
async function show({ name, width, height, viewers, bitrate }) {
  if (!cards.has(name)) {
    cards.set(name, element("card").content.firstElementChild.cloneNode(true));
    element("streams").append(cards.get(name));
  }
  const card = cards.get(name), image = card.querySelector("img");
  card.href = link(`streams/${name}`);
  card.querySelector("h2").textContent = name;
  const details = [`${width}×${height}`, `${viewers} watching`, ...bitrate ? [rate(bitrate)] : []];
  card.querySelector("p").textContent = details.join(" · ");
  const snapshot = await get(`api/streams/${name}/snapshot.jpg`).then(
    (response) => response.blob(),
    () => null,
  );
  if (!snapshot) return;
  URL.revokeObjectURL(image.src);
  image.src = URL.createObjectURL(snapshot);
}

async function refresh() {
  /** @type {Record<string, any>[]} */
  const streams = await (await get("api/streams")).json();
  for (const [name, card] of cards) {
    if (streams.some((stream) => stream.name === name)) continue;
    URL.revokeObjectURL(card.querySelector("img").src);
    card.remove();
    cards.delete(name);
  }
  element("empty").hidden = streams.length > 0;
  warn("");
  await Promise.all(streams.map(show));
}

async function keepFresh() {
  if (!document.hidden) {
    await refresh().catch((error) =>
      warn(error instanceof TypeError ? "The server is not answering." : error.message)
    );
  }
  setTimeout(keepFresh, 2000);
}

element("share").onclick = () => {
  const url = new URL(link("publish"));
  url.search = "start";
  location.assign(url);
};
keepFresh();
