/** A stream's WebSocket, which comes back by itself. */

import { pack, unpack } from "./msgpack.js";

/** @typedef {import("./msgpack.js").Message} Message */

const PROTOCOL_VERSION = 2;
const LONGEST_WAIT_MS = 2000;
const FINAL = ["protocol", "forbidden"];

export class Connection {
  /**
   * Called with each message, and with `{type: "lost"}` when the socket closes.
   * @type {(message: Message) => void}
   */
  onmessage = () => {};
  /** When the hello was sent. */
  greeted = 0;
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
    socket.onopen = () => {
      this.greeted = performance.now();
      this.send({ type: "hello", version: 1, max_version: PROTOCOL_VERSION, ...hello });
    };
    socket.onmessage = (event) => {
      const message = unpack(event.data);
      if (message.type === "ping") return this.send({ type: "ping" });
      if (message.type === "welcome") this.#wait = 100;
      if (message.type === "refusal" && FINAL.includes(message.code)) this.close();
      this.onmessage(message);
    };
    socket.onclose = () => {
      if (this.#closed) return;
      this.onmessage({ type: "lost" });
      setTimeout(() => this.#open(url, hello), this.#wait * (0.5 + Math.random() / 2));
      this.#wait = Math.min(2 * this.#wait, LONGEST_WAIT_MS);
    };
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
