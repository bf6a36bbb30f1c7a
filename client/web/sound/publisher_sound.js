/** The publish page's sound: its microphone, and what viewers say back. */

import { unpack } from "../protocol/msgpack.js";
import { openMicrophone } from "./microphone.js";
import { newAudioContext, Speaker } from "./speaker.js";

const MAX_SPEAKERS = 8;

/**
 * Resolves to what turns both off. Rejects with an Error that says what to do.
 * @param {import("../publisher/publisher.js").Publisher} publisher
 */
export async function shareSound(publisher) {
  const { connection } = publisher;
  const closeMicrophone = await openMicrophone((packet) => {
    if (connection.features.includes("audio")) {
      connection.send({ type: "audio", packets: [packet] });
    }
  });
  const context = newAudioContext();
  /** @type {Map<string, Speaker>} By sender. */
  const speakers = new Map();
  publisher.oninput = ({ kind, sender, data }) => {
    if (kind === "left") speakers.delete(sender);
    if (kind !== "audio") return;
    if (!speakers.has(sender) && speakers.size < MAX_SPEAKERS) {
      speakers.set(sender, new Speaker(context));
    }
    const packet = unpack(data.slice().buffer);
    if (packet instanceof Uint8Array) speakers.get(sender)?.play([packet]);
  };
  return () => {
    publisher.oninput = () => {};
    closeMicrophone();
    context.close();
  };
}
