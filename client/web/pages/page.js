/** What the pages share. A token travels in the fragment, which no request carries. */

import { tokenHeaders, withoutCredentials } from "../protocol/address.js";

export const root = withoutCredentials(new URL("../..", import.meta.url));
export const token = new URLSearchParams(location.hash.slice(1)).get("token") ?? "";

/**
 * @param {string} id
 * @returns {any}
 */
export const element = (id) => document.getElementById(id);

/**
 * Returns a new element. Text among its children stays text.
 * @param {string} tag
 * @param {Record<string, unknown>} properties
 * @param {(Node | string)[]} children
 * @returns {any}
 */
export function make(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/**
 * Resolves once one of the pages' style sheets applies.
 * @param {string} name
 */
export const addStyles = (name) =>
  new Promise((resolve) => {
    const href = new URL(`web/pages/${name}`, root).href;
    document.head.append(make("link", { rel: "stylesheet", href, onload: resolve }));
  });

/**
 * A link to another page of this server, with the token.
 * @param {string} path
 */
export const link = (path) =>
  new URL(path + (token && `#${new URLSearchParams({ token })}`), root).href;

/**
 * Throws an Error with the server's reason.
 * @param {string} path
 */
export async function get(path) {
  const response = await fetch(new URL(path, root), { headers: tokenHeaders(token) });
  if (response.status === 401) throw new Error("This server needs a link with a watch token.");
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({}));
  const reason = typeof detail === "string" ? `: ${detail}` : "";
  throw new Error(`The server answered ${response.status}${reason}.`);
}

/** @param {number} bits Per second. */
export const rate = (bits) =>
  bits < 1e6 ? `${Math.round(bits / 1e3)} kbit/s` : `${(bits / 1e6).toFixed(2)} Mbit/s`;

/**
 * Shows a problem, or with "" hides it.
 * @param {string} text
 */
export function warn(text) {
  Object.assign(element("problem"), { textContent: text, hidden: !text });
}

/**
 * @param {HTMLElement} hint
 * @param {{listens: boolean, mayControl?: boolean}} state The detail of a player's event.
 */
export function showInputHint(hint, { listens, mayControl }) {
  hint.hidden = !listens;
  hint.textContent = mayControl
    ? "Your keys, mouse and gamepad go to the program."
    : "You are only watching. Sending input needs a link with the control token.";
}

for (const anchor of document.querySelectorAll("a")) {
  if (anchor.dataset.page !== undefined) anchor.href = link(anchor.dataset.page);
}
addEventListener("hashchange", () => location.reload());
