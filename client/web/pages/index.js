/** The wall of live streams. */

import { element, get, link, rate, warn } from "./page.js";
import "../player.js";

/** @type {Map<string, any>} */
const cards = new Map();

// A stream is encoded only while someone watches it, so tiles out of sight pause.
const sight = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    Object.assign(target, { paused: !isIntersecting });
  }
});

/** @param {string} name */
function addCard(name) {
  const card = element("card").content.firstElementChild.cloneNode(true);
  const player = card.querySelector("sparsecast-player");
  card.href = link(`streams/${name}`);
  card.querySelector("h2").textContent = name;
  player.setAttribute("src", card.href);
  element("streams").append(card);
  sight.observe(player);
  cards.set(name, card);
  return card;
}

/** @param {Record<string, any>} stream */
function show({ name, width, height, viewers, bitrate }) {
  const card = cards.get(name) ?? addCard(name);
  const details = [`${width}×${height}`, `${viewers} watching`, ...bitrate ? [rate(bitrate)] : []];
  card.querySelector("p").textContent = details.join(" · ");
}

async function refresh() {
  /** @type {Record<string, any>[]} */
  const streams = await (await get("api/streams")).json();
  for (const [name, card] of cards) {
    if (streams.some((stream) => stream.name === name)) continue;
    sight.unobserve(card.querySelector("sparsecast-player"));
    card.remove();
    cards.delete(name);
  }
  element("empty").hidden = streams.length > 0;
  warn("");
  streams.forEach(show);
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
