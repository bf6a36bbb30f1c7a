/** A player's sound: its mute button, its level meter, and the button that talks back. */

import { button, label } from "../player/controls.js";
import { load } from "../protocol/address.js";
import { newAudioContext, Speaker } from "./speaker.js";

const METER_MS = 60;
const METER_RANGE = 60; // decibels
const SPEAKER = "M4 9v6h4l5 4V5L8 9z";
const ICONS = {
  Unmute: `${SPEAKER}M16 9l5 6M21 9l-5 6`,
  Mute: `${SPEAKER}M16 9q2 3 0 6M19 6q4 6 0 12`,
  talk: "M9 5a3 3 0 0 1 6 0v6a3 3 0 0 1-6 0zM6 11a6 6 0 0 0 12 0M12 17v4",
};

export class PlayerSound {
  element = document.createElement("div");
  /** @type {Speaker | undefined} It is there while the player is not muted. */
  speaker;
  #player;
  #mute;
  #talk = button("Hold to talk", ICONS.talk, () => {});
  #meter = Object.assign(document.createElement("meter"), { max: METER_RANGE, ariaLabel: "Level" });
  /** @type {AudioContext | undefined} */
  #context;
  /** @type {ReturnType<typeof setInterval> | undefined} */
  #metering;
  /** @type {Promise<(() => void) | void> | undefined} Resolves to what turns it off. */
  #microphone;

  /** @param {import("../player.js").SparsecastPlayer} player */
  constructor(player) {
    this.#player = player;
    this.#mute = button("Unmute", ICONS.Unmute, () => player.muted = !player.muted);
    this.element.style.cssText = "display:flex;align-items:center;gap:4px";
    this.#meter.style.width = "40px";
    this.#talk.style.touchAction = "none";
    this.#talk.onpointerdown = () => this.#setTalking(true);
    this.#talk.onkeydown = ({ key }) => {
      if ([" ", "Enter"].includes(key)) this.#setTalking(true);
    };
    this.#talk.oncontextmenu = (event) => event.preventDefault();
    for (const type of ["pointerup", "pointerleave", "pointercancel", "keyup", "blur"]) {
      this.#talk.addEventListener(type, () => this.#setTalking(false));
    }
  }

  /** @param {boolean} mayTalk */
  update(mayTalk) {
    const { muted } = this.#player;
    const name = muted ? "Unmute" : "Mute";
    if (this.#mute.title !== name) label(this.#mute, name, ICONS[name]);
    const parts = [...mayTalk ? [this.#talk] : [], ...muted ? [] : [this.#meter], this.#mute];
    if (parts.some((part, i) => part !== this.element.children[i])) {
      this.#talk.remove();
      this.#meter.remove();
      if (!this.#mute.isConnected) this.element.append(this.#mute);
      this.#mute.before(...parts.slice(0, -1));
    }
    if (!mayTalk) this.#setTalking(false);
    if (muted) this.#silence();
    else if (!this.speaker) this.#start();
  }

  #start() {
    const context = this.#context = newAudioContext();
    this.speaker = new Speaker(context);
    addEventListener("pointerup", () => context.state === "suspended" && context.resume(), {
      once: true,
    });
    const showLevel = () => this.#meter.value = METER_RANGE - (this.speaker?.level ?? METER_RANGE);
    this.#metering = setInterval(showLevel, METER_MS);
  }

  #silence() {
    clearInterval(this.#metering);
    this.#context?.close();
    this.#context = this.speaker = undefined;
  }

  /** Forgets what is waiting to be played, and its timing, since the time has jumped. */
  restart() {
    this.speaker?.close();
    this.speaker = this.#context && new Speaker(this.#context);
  }

  close() {
    this.#setTalking(false);
    this.#silence();
    this.element.remove();
  }

  /** @param {boolean} isTalking */
  #setTalking(isTalking) {
    this.#talk.style.background = isTalking ? "#d92d4b" : "#000a";
    if (!isTalking) {
      this.#microphone?.then((close) => close?.());
      this.#microphone = undefined;
      return;
    }
    const send = (/** @type {Uint8Array} */ packet) => this.#player.sendInput("audio", packet);
    this.#microphone ??= load(new URL("microphone.js", import.meta.url))
      .then(({ openMicrophone }) => openMicrophone(send))
      .catch((error) => this.#player.warn(error.message));
  }
}
