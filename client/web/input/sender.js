/** A player's input: its limits, and the heartbeat by which the publisher knows that it is there. */

import { pack } from "../protocol/msgpack.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */
/** @typedef {{takesInput: boolean, mayControl: boolean, maxRate: number, keepsPast?: boolean}} Rights */

// sparsecast_client/input explains these.
const HEARTBEAT_MS = 150;
const MAX_BYTES = 16_000;
const RATE_SHARE = 0.9;

/**
 * Serves one connection. It runs on the page's own thread, so a page that has frozen falls silent,
 * and its keys are let go.
 */
export class InputSender {
  #rights;
  #post;
  #tokens = Infinity;
  #filled = 0;
  #isClosed = false;
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #heartbeat;

  /**
   * @param {Rights} rights
   * @param {(input: Message) => void} post
   */
  constructor(rights, post) {
    this.#rights = rights;
    this.#post = post;
  }

  /**
   * Returns whether the connection is still the same. Throws an Error that says what is refused.
   * @param {string} kind
   * @param {unknown} value
   * @param {number | null} timestamp Of the frame that is shown.
   */
  send(kind, value, timestamp) {
    const { takesInput, mayControl } = this.#rights;
    if (!takesInput) throw new Error("This server takes no input; it needs sparsecast 0.3.0.");
    if (!mayControl) throw new Error("Sending input needs the server's control token.");
    const data = pack(value);
    if (data.length > MAX_BYTES) {
      throw new RangeError(`A message may take ${MAX_BYTES} bytes as msgpack, not ${data.length}.`);
    }
    if (this.#isClosed) return false;
    this.#takeToken(kind);
    this.#write({ kind, data, timestamp });
    return true;
  }

  /**
   * Only messages can be refused, since a key that has gone down must be able to come up.
   * @param {string} kind
   */
  #takeToken(kind) {
    const rate = Math.max(Math.floor(RATE_SHARE * this.#rights.maxRate), 1);
    const now = performance.now();
    this.#tokens = Math.min(this.#tokens + (now - this.#filled) / 1000 * rate, rate);
    this.#filled = now;
    if (this.#tokens < 1 && kind === "message") {
      throw new RangeError(`Over the limit of ${rate} messages a second.`);
    }
    this.#tokens--;
  }

  /** @param {Message} fields */
  #write(fields) {
    this.#post({ type: "input", ...fields, sent: Math.round(performance.now()) >>> 0 });
    clearTimeout(this.#heartbeat);
    this.#heartbeat = setTimeout(
      () => this.#write({ kind: "heartbeat", timestamp: null }),
      HEARTBEAT_MS,
    );
  }

  close() {
    this.#isClosed = true;
    clearTimeout(this.#heartbeat);
  }
}
