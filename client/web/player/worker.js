/** Decodes for one player, off the page's thread. */

import { Decoder } from "../codec/decoder.js";
import { Live } from "./live.js";
import { FrameSink, tell } from "./frame_sink.js";
import { load } from "../protocol/address.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */

const ready = Decoder.create().then((decoder) => new FrameSink(decoder));
ready.catch(() =>
  tell({
    type: "state",
    state: "error",
    text: "The decoder did not load; it needs WebAssembly with SIMD.",
  })
);

/** @type {Message} A Live, Playback or Forwarded. Each has the methods that apply to it. */
let source = {};
/** @type {any} It is there while the past is shown. */
let rewinder;
let token = "";

/** @param {any} message */
async function handle(message) {
  const sink = await ready;
  const { type } = message;
  if (type === "watch") {
    const module = message.rewinds && await load(new URL("../past/watched.js", import.meta.url));
    source = Object.assign(new Live(sink, message), {
      watched: module ? new module.Watched() : undefined,
    });
    token = message.token;
  } else if (type === "past" && source instanceof Live) {
    const { Rewinder } = await load(new URL("../past/rewinder.js", import.meta.url));
    (rewinder ??= new Rewinder(source, token)).request(message);
  } else if (type === "live") {
    rewinder?.close();
    rewinder = undefined;
  } else if (type === "open") {
    const { Playback } = await load(new URL("playback.js", import.meta.url));
    source = new Playback(sink, message.file);
  } else if (type === "receive") {
    const { Forwarded } = await load(new URL("forwarded.js", import.meta.url));
    source = new Forwarded(sink, message.port);
  } else if (type === "pause") source.pause?.(message.paused);
  else if (type === "fit") source.fit?.(message.width);
  else if (type === "subscribe") source.subscribe?.(message.wanted);
  else if (type === "input") source.send?.(message);
  else if (type === "seek") source.seek?.(message.seconds);
  else if (type === "overlay") sink.overlay = message.on;
  else if (type === "painted") sink.flush();
}

let handled = Promise.resolve();
addEventListener("message", ({ data }) => {
  handled = handled.then(() => handle(data)).catch(reportError);
});
