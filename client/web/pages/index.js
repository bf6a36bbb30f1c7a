/** The wall of live streams. */

import { element, get, link, rate, warn } from "./page.js";
import { fillWithTiles } from "./tiles.js";
import "../player.js";

/** @type {Map<string, any>} */
const cards = new Map();

// A stream is encoded only while someone watches it, so tiles out of sight pause.
const sight = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) {
    Object.assign(target, { paused: !isIntersecting });
  }
});

/** The link opens the chosen streams, or all of them. */
function offerTogether() {
  const chosen = [...cards.keys()].filter((name) => cards.get(name).querySelector("input").checked);
  element("together").hidden = cards.size < 2;
  element("together").href = link(`streams/${chosen.length ? chosen : [...cards.keys()]}`);
}

/** @param {string} name */
function addCard(name) {
  const card = element("card").content.firstElementChild.cloneNode(true);
  const player = card.querySelector("sparsecast-player");
  const address = card.querySelector("a").href = link(`streams/${name}`);
  Object.assign(card.querySelector("input"), {
    ariaLabel: `Choose ${name}`,
    onchange: offerTogether,
  });
  card.querySelector("h2").textContent = name;
  player.setAttribute("src", address);
  element("streams").append(card);
  sight.observe(player);
  cards.set(name, card);
  return card;
}

/** @param {Record<string, any>} stream */
function show({ name, width, height, viewers, bitrate }) {
  const card = cards.get(name) ?? addCard(name);
  const details = [
    width ? `${width}×${height}` : "sound only",
    `${viewers} watching`,
    ...bitrate ? [rate(bitrate)] : [],
  ];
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
  offerTogether();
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
fillWithTiles(element("streams"));
keepFresh();
