/** A stream's WebSocket, which comes back by itself. */

import { NEWEST_VERSION } from "../codec/formats.js";
import { pack, unpack } from "./msgpack.js";

/** @typedef {import("./msgpack.js").Message} Message */

const PROTOCOL_VERSION = 2;
// docs/protocol.md describes these. The first are what protocol 2 implies.
const IMPLIED = ["compact", "fit", "offline", "ping", "probe"];
const FEATURES = [...IMPLIED, "arrays", "audio", "bare", "dct", "input", "layers"];
const MAX_WAIT_MS = 2000;
const FINAL = ["protocol", "forbidden"];

/**
 * A packet, or a list of sound packets, may come bare.
 * @param {Message} content
 * @returns {Message}
 */
function withType(content) {
  if (content instanceof Uint8Array) return { type: "coded", data: content };
  return Array.isArray(content) ? { type: "audio", packets: content } : content;
}

export class Connection {
  /**
   * Called with each message, and with `{type: "lost"}` when the socket closes.
   * @type {(message: Message) => void}
   */
  onmessage = () => {};
  /** When the hello was sent. */
  greeted = 0;
  /** @type {string[]} What the server can do. It is empty until the welcome. */
  features = [];
  /** @type {WebSocket | undefined} */
  #socket;
  #closed = false;
  #wait = 100;

  /**
   * @param {string} url A stream's http or https address.
   * @param {Message} hello
   */
  constructor(url, hello) {
    this.#open(url.replace(/^http/, "ws"), hello);
  }

  /**
   * @param {string} url
   * @param {Message} hello
   */
  #open(url, hello) {
    if (this.#closed) return;
    const socket = this.#socket = new WebSocket(url);
    socket.binaryType = "arraybuffer";
    let hasOpened = false;
    socket.onopen = () => {
      hasOpened = true;
      this.greeted = performance.now();
      const capabilities = { features: FEATURES, format_version: NEWEST_VERSION };
      this.send({ type: "hello", max_version: PROTOCOL_VERSION, ...capabilities, ...hello });
    };
    socket.onmessage = (event) => {
      const content = unpack(event.data);
      const message = withType(content);
      if (message.type === "ping") return this.send({ type: "ping" });
      if (message.type === "welcome") {
        this.#wait = 100;
        this.features = message.features ?? (message.version === PROTOCOL_VERSION ? IMPLIED : []);
      }
      if (message.type === "refusal" && FINAL.includes(message.code)) this.close();
      this.onmessage(message);
    };
    socket.onclose = () => {
      if (this.#closed) return;
      this.features = [];
      this.onmessage({ type: "lost" });
      if (!hasOpened) this.#explainFailure(url);
      setTimeout(() => this.#open(url, hello), this.#wait * (0.5 + Math.random() / 2));
      this.#wait = Math.min(2 * this.#wait, MAX_WAIT_MS);
    };
  }

  /**
   * A browser hides why a WebSocket was refused, so the same address is asked by HTTP. A POST
   * always names its origin.
   * @param {string} url
   */
  async #explainFailure(url) {
    const answer = await fetch(url.replace(/^ws/, "http"), { method: "POST" }).catch(() => null);
    const isOurs = answer?.status === 403 && answer.headers.has("Sparsecast-Refusal");
    const message = isOurs && await answer.text().catch(() => "");
    const isStillDown = !this.#closed && this.#socket?.readyState !== WebSocket.OPEN;
    if (message && isStillDown) this.onmessage({ type: "refusal", code: "forbidden", message });
  }

  /**
   * Does nothing while the socket is down.
   * @param {Message} message
   */
  send(message) {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(pack(message));
  }

  /** Does not wait for the old socket, which may have much left to send. */
  restart() {
    const socket = this.#socket;
    const onclose = socket?.onclose;
    if (!socket || !onclose || socket.readyState === WebSocket.CLOSED) return;
    socket.onmessage = socket.onclose = null;
    socket.close();
    onclose.call(socket, new CloseEvent("close"));
  }

  close() {
    this.#closed = true;
    this.#socket?.close();
  }
}
