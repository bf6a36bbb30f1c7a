/** All of a player's input. It is loaded once a publisher listens, or the page calls `send`. */

import { captureGamepads } from "./gamepad.js";
import { captureKeyboard } from "./keyboard.js";
import { capturePointer } from "./pointer.js";
import { InputSender } from "./sender.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */
/** @typedef {import("./sender.js").Rights} Rights */

export class PlayerInput {
  #player;
  #post;
  /** @type {Rights | null} */
  #rights = null;
  /** @type {InputSender | null} */
  #sender = null;
  /** @type {AbortController | null} */
  #capture = null;

  /**
   * @param {import("../player.js").SparsecastPlayer} player
   * @param {(input: Message) => void} post
   */
  constructor(player, post) {
    this.#player = player;
    this.#post = post;
  }

  /**
   * @param {Rights | null} rights Each connection has its own, and there are none between them.
   * @param {boolean} listens Whether the publisher does.
   */
  update(rights, listens) {
    if (rights !== this.#rights) {
      this.#sender?.close();
      this.#stopCapture();
      this.#rights = rights;
      this.#sender = rights && new InputSender(rights, this.#post);
    }
    if (!(listens && rights?.mayControl)) this.#stopCapture();
    else if (!this.#capture) this.#startCapture();
  }

  /**
   * @param {string} kind
   * @param {unknown} data
   */
  send(kind, data) {
    return this.#sender?.send(kind, data, this.#player.timestamp) ?? false;
  }

  #startCapture() {
    const player = this.#player;
    const { signal } = this.#capture = new AbortController();
    const send = this.send.bind(this);
    const hasFocus = () =>
      document.hasFocus() && (player.hasAttribute("page-keys") || player.matches(":focus-within"));
    captureKeyboard(player, send, signal);
    capturePointer(player, player.canvas, () => player.frameSize, send, signal);
    captureGamepads(hasFocus, send, signal);
    player.tabIndex = 0;
    this.#announce(true);
  }

  #stopCapture() {
    if (!this.#capture) return;
    this.#capture.abort();
    this.#capture = null;
    this.#player.removeAttribute("tabindex");
    this.#announce(false);
  }

  /** @param {boolean} isOn */
  #announce(isOn) {
    this.#player.toggleAttribute("controlling", isOn);
    this.#player.dispatchEvent(new CustomEvent("control", { detail: { controlling: isOn } }));
  }
}
