/** The page that shares a camera or a screen. */

import { explain, keepAwake, namedCameras, openCamera, openScreen } from "../publisher/camera.js";
import { element, rate, root, token, warn } from "./page.js";
import { Publisher } from "../publisher/publisher.js";

const INSECURE = "Browsers share a camera only over HTTPS or on localhost. Start the server with " +
  "--self-signed and open its https:// address.";

const MODES = { probing: "", raw: "of raw frames", jpeg: "of JPEGs", packets: "encoded here" };

const video = element("preview"), query = new URLSearchParams(location.search);

let soundProblem = "";

/** @param {boolean} sharing */
function showControls(sharing) {
  element("camera").hidden = element("name").disabled = sharing;
  element("screen").hidden = sharing || !navigator.mediaDevices?.getDisplayMedia;
  element("encode").disabled = sharing && source === askForScreen;
  element("stop").hidden = element("details").hidden = !sharing;
  element("hint").hidden = sharing;
}

async function listCameras() {
  const named = (await namedCameras()).map(({ label, deviceId }) => new Option(label, deviceId));
  const menu = element("device"), chosen = menu.value;
  menu.replaceChildren(menu.options[0], menu.options[1], ...named);
  menu.selectedIndex = Math.max([...menu.options].findIndex(({ value }) => value === chosen), 0);
}

/** @param {string} state */
const showState = (state) => element("state").textContent = element("state").dataset.state = state;

/**
 * Plays these streams beside the camera.
 * @param {string[]} names
 */
async function showProcessed(names) {
  if (names.length) await import("../player.js");
  const watchToken = new URLSearchParams(location.hash.slice(1)).get("watch_token") ?? token;
  const players = names.map((name) => {
    const player = document.createElement("sparsecast-player");
    player.title = name;
    player.toggleAttribute("no-input");
    player.setAttribute("token", watchToken);
    player.setAttribute("src", new URL(`streams/${name}`, root).href);
    return player;
  });
  for (const old of document.querySelectorAll("sparsecast-player")) old.remove();
  element("pictures").append(...players);
}

/** @type {Promise<import("./results.js").Results> | undefined} */
let results;

/** @type {Publisher["onresult"]} */
async function showResult(name, data, size) {
  for (const player of element("pictures").querySelectorAll("sparsecast-player")) {
    if (player.title === name) player.classList.add("has-results");
  }
  results ??= import("./results.js").then(({ Results }) => new Results(video));
  (await results).draw(name, data, size);
}

/** @param {Publisher} publisher */
function startMeter(publisher) {
  let before = { sent: 0, sentBytes: 0 };
  return setInterval(() => {
    const { sent, sentBytes, mode, encoderProblem } = publisher;
    element("fps").textContent = `${sent - before.sent} fps`;
    element("upload").textContent = `${rate(8 * (sentBytes - before.sentBytes))} ${MODES[mode]}`;
    element("dropped").textContent = publisher.dropped;
    if (encoderProblem) warn(`This browser cannot encode (${encoderProblem}), so the server does.`);
    before = { sent, sentBytes };
  }, 1000);
}

/**
 * Follows the microphone's checkbox. Returns what ends that.
 * @param {Publisher} publisher
 */
function offerMicrophone(publisher) {
  const box = element("microphone");
  /** @type {Promise<(() => void) | void> | undefined} */
  let sharing;
  /** @param {boolean} isOn */
  function set(isOn) {
    soundProblem = "";
    sharing?.then((stop) => stop?.());
    sharing = !isOn ? undefined : import("../sound/publisher_sound.js")
      .then(({ shareSound }) => shareSound(publisher))
      .catch((error) => {
        box.checked = false;
        soundProblem = error.message;
        warn(soundProblem);
      });
  }
  box.onchange = () => set(box.checked);
  set(box.checked);
  return () => {
    box.onchange = null;
    set(false);
  };
}

/** @param {MediaStream} media */
async function publish(media) {
  const [track] = media.getVideoTracks(), url = new URL(`streams/${element("name").value}`, root);
  const publisher = new Publisher(url, token, element("encode").value);
  publisher.onstate = (live, reason) => {
    showState(live ? "live" : "connecting");
    warn(reason || soundProblem);
    showProcessed(publisher.processed);
  };
  publisher.onresult = showResult;
  video.srcObject = media;
  element("watch").href = element("watch").textContent = url.href;
  element("stop").onclick = () => track.stop();
  showControls(true);
  if (!document.activeElement?.matches("select")) element("stop").focus();
  listCameras();
  const stopSound = offerMicrophone(publisher);
  const letSleep = keepAwake();
  const meter = startMeter(publisher);
  await publisher.run(track, video).finally(() => {
    clearInterval(meter);
    letSleep();
    stopSound();
    track.stop();
    video.srcObject = null;
    showState("offline");
    showProcessed([]);
    const stopHadFocus = document.activeElement === element("stop");
    showControls(false);
    if (stopHadFocus) element("camera").focus();
  });
}

const choice = (/** @type {string} */ id) => Number(element(id).value);
const askForCamera = () => openCamera(element("device").value, choice("lines"), choice("rate"));
const askForScreen = () => openScreen(choice("rate"));

/** @type {(() => Promise<MediaStream>) | null} */
let source = null;
let choicesChanged = false;

/** @param {() => Promise<MediaStream>} ask */
async function share(ask) {
  if (source || !isSecureContext || !element("name").reportValidity()) return;
  source = ask;
  do {
    choicesChanged = false;
    warn("");
    await ask().then(publish).catch((error) => warn(explain(error)));
  } while (choicesChanged);
  source = null;
}

/** A phone opens only one camera at a time, so the old one stops first. */
function applyChoices() {
  if (source === askForScreen) {
    video.srcObject?.getVideoTracks()[0].applyConstraints({ frameRate: choice("rate") });
  } else if (video.srcObject) {
    choicesChanged = true;
    element("stop").click();
  }
}

element("camera").onclick = () => share(askForCamera);
element("screen").onclick = () => share(askForScreen);
for (const id of ["device", "lines", "rate", "encode"]) element(id).onchange = applyChoices;
navigator.mediaDevices?.addEventListener("devicechange", listCameras);
listCameras();
element("name").value = query.get("name") ?? "cam";
element("encode").value = query.get("encode") ?? "auto";
element("encode").value ||= "auto";
showControls(false);
if (!isSecureContext) warn(INSECURE);
// Only this server's own button may turn the camera on without a click here.
else if (query.has("start") && document.referrer.startsWith(root.href)) element("camera").click();
