/** The page's side of sparsecast_client/notebook.py: a player that the kernel feeds. */

// How the player's modules name each other, and the decoder. No two of them share a name.
const REFERENCE = /(from |new URL\()"(?:[\w.]+\/)*(\w+\.(?:js|wasm))"/g;

/**
 * A notebook's page cannot fetch the player's files, so each becomes a blob that names the others.
 * @param {Record<string, DataView<ArrayBuffer>>} files
 */
async function definePlayer(files) {
  /** @type {Record<string, string>} */
  const urls = {};
  /**
   * @param {string} name
   * @returns {Blob}
   */
  function blobOf(name) {
    if (name.endsWith(".wasm")) return new Blob([files[name]]);
    const source = new TextDecoder().decode(files[name]);
    const linked = source.replace(REFERENCE, (_, lead, other) => `${lead}"${urlOf(other)}"`);
    return new Blob([linked], { type: "text/javascript" });
  }
  /** @param {string} name */
  const urlOf = (name) => urls[name] ??= URL.createObjectURL(blobOf(name));
  await import(urlOf("player.js"));
}

/** @param {{model: any, el: HTMLElement}} view */
async function render({ model, el }) {
  if (!customElements.get("sparsecast-player")) await definePlayer(model.get("files"));
  const player = /** @type {any} */ (document.createElement("sparsecast-player"));
  player.style.cssText = "display:grid;max-width:min(960px, 70vh * var(--shape, 2))";
  /** @type {MessagePort | undefined} */
  let port;
  /** @type {Record<string, (...values: any[]) => void>} */
  const handlers = {
    "change:dictionaries": () =>
      port?.postMessage({ type: "dictionaries", files: Object.values(model.get("dictionaries")) }),
    "change:rights": () => port?.postMessage({ type: "rights", rights: model.get("rights") }),
    "change:status": () => port?.postMessage({ type: "state", ...model.get("status") }),
    "msg:custom": (packet, [data, masks]) =>
      port?.postMessage({ type: "packet", ...packet, data, masks }),
  };
  for (const [event, handler] of Object.entries(handlers)) model.on(event, handler);

  // JupyterLab takes a cell out of the document, and puts it back, as it scrolls.
  player.receiveFrom(() => {
    const channel = new MessageChannel();
    if (port) model.send({ type: "removed" });
    port = channel.port1;
    port.onmessage = ({ data }) => model.send(data);
    handlers["change:dictionaries"]();
    handlers["change:rights"]();
    handlers["change:status"]();
    model.send({ type: "shown" });
    return channel.port2;
  });
  el.append(player);
  return () => {
    for (const [event, handler] of Object.entries(handlers)) model.off(event, handler);
    player.remove();
    if (port) model.send({ type: "removed" });
  };
}

export default { render };
