/** Encodes for one connection of a publisher, off the page's thread. */

import { fetchDictionary } from "../codec/dictionary.js";
import { NEWEST_VERSION } from "../codec/formats.js";
import { LinkEncoder } from "./link_encoder.js";
import { LiveEncoder } from "./live.js";

/** @type {LinkEncoder} */
let encoder;

/** @param {import("../protocol/msgpack.js").Message} message */
async function start({ url, welcome }) {
  if (welcome.format_version < NEWEST_VERSION) throw new Error("the server wants an older format");
  const response = fetch(new URL("encoder.wasm", import.meta.url));
  const dictionary = await fetchDictionary(welcome.options.dictionary, url);
  const module = await WebAssembly.compile(await (await response).arrayBuffer());
  const live = new LiveEncoder(module, dictionary, {
    ...welcome.options,
    maxDelay: welcome.max_delay,
  });
  encoder = new LinkEncoder(live, welcome.preset_named, () => performance.now() / 1000);
}

addEventListener("message", async ({ data }) => {
  try {
    postMessage({ result: data.welcome ? await start(data) : encoder.encode(data) });
  } catch (error) {
    postMessage({ error: /** @type {Error} */ (error).message });
  }
});
