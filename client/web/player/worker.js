/** Decodes for one player, off the page's thread. */

import { Decoder } from "../codec/decoder.js";
import { Forwarded } from "./forwarded.js";
import { Live } from "./live.js";
import { FrameSink, tell } from "./frame_sink.js";
import { Playback } from "./playback.js";

const ready = Decoder.create().then((decoder) => new FrameSink(decoder));
ready.catch(() =>
  tell({
    type: "state",
    state: "error",
    text: "The decoder did not load; it needs WebAssembly with SIMD.",
  })
);

/** @type {Live | Playback | Forwarded | undefined} */
let source;

addEventListener("message", async ({ data }) => {
  const sink = await ready;
  if (data.type === "watch") source = new Live(sink, data.url, data.token, data.width);
  else if (data.type === "open") source = new Playback(sink, data.file);
  else if (data.type === "receive") source = new Forwarded(sink, data.port);
  else if (data.type === "pause") source?.pause(data.paused);
  else if (data.type === "fit" && source instanceof Live) source.fit(data.width);
  else if (data.type === "input" && source && "send" in source) source.send(data);
  else if (data.type === "seek") source?.seek(data.seconds);
  else if (data.type === "overlay") sink.overlay = data.on;
  else if (data.type === "painted") sink.flush();
});
