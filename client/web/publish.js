/** The page that shares a camera or a screen. */

import { element, root, token, warn } from "./page.js";
import { Publisher } from "./publisher.js";

/** @type {Record<string, string>} */
const CAUSES = {
  NotAllowedError: "Permission was refused. Allow it in the address bar, and try again.",
  NotFoundError: "No camera was found.",
  NotReadableError: "Another program is using the camera.",
};
const INSECURE = "Browsers share a camera only over HTTPS or on localhost. Start the server with " +
  "--self-signed and open its https:// address.";

const video = element("preview"), query = new URLSearchParams(location.search);

/** @param {boolean} sharing */
function showControls(sharing) {
  element("camera").hidden = element("name").disabled = sharing;
  element("screen").hidden = sharing || !navigator.mediaDevices?.getDisplayMedia;
  element("stop").hidden = element("details").hidden = !sharing;
  element("hint").hidden = sharing;
}

/** @param {string} state */
const showState = (state) => element("state").textContent = element("state").dataset.state = state;

/**
 * Plays these streams beside the camera.
 * @param {string[]} names
 */
async function showProcessed(names) {
  if (names.length) await import("./player.js");
  const watchToken = new URLSearchParams(location.hash.slice(1)).get("watch_token") ?? token;
  const players = names.map((name) => {
    const player = document.createElement("sparsecast-player");
    player.title = name;
    player.setAttribute("token", watchToken);
    player.setAttribute("src", new URL(`streams/${name}`, root).href);
    return player;
  });
  for (const old of document.querySelectorAll("sparsecast-player")) old.remove();
  element("pictures").append(...players);
}

/** @param {MediaStream} media */
async function publish(media) {
  const [track] = media.getVideoTracks(), url = new URL(`streams/${element("name").value}`, root);
  const publisher = new Publisher(url, token);
  publisher.onstate = (live, reason) => {
    showState(live ? "live" : "connecting");
    warn(reason ?? "");
    showProcessed(publisher.processed);
  };
  video.srcObject = media;
  element("watch").href = element("watch").textContent = url.href;
  element("stop").onclick = () => track.stop();
  showControls(true);
  let before = 0;
  const meter = setInterval(() => {
    element("fps").textContent = `${publisher.sent - before} fps`;
    element("dropped").textContent = publisher.dropped;
    before = publisher.sent;
  }, 1000);
  await publisher.run(track, video).finally(() => {
    clearInterval(meter);
    track.stop();
    video.srcObject = null;
    showState("offline");
    showProcessed([]);
    showControls(false);
  });
}

/** @param {() => Promise<MediaStream>} ask */
async function share(ask) {
  if (!isSecureContext || !element("name").reportValidity()) return;
  warn("");
  await ask().then(publish).catch((error) => warn(CAUSES[error.name] ?? error.message));
}

const wish = { width: { ideal: 1280 }, height: { ideal: 720 }, frameRate: { ideal: 30 } };
element("camera").onclick = () => share(() => navigator.mediaDevices.getUserMedia({ video: wish }));
element("screen").onclick = () =>
  share(() => navigator.mediaDevices.getDisplayMedia({ video: { frameRate: 30 } }));
element("name").value = query.get("name") ?? "cam";
showControls(false);
if (!isSecureContext) warn(INSECURE);
// Only this server's own button may turn the camera on without a click here.
else if (query.has("start") && document.referrer.startsWith(root.href)) element("camera").click();
