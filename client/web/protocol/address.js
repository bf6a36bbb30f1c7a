/** Addresses that a page may fetch. */

/**
 * Drops the password of a page that was opened as http://user:password@host/. `fetch` refuses such
 * an address, and the browser sends the password anyway.
 * @param {URL} url
 */
export const withoutCredentials = (url) =>
  Object.assign(new URL(url), { username: "", password: "" });

/**
 * Returns the headers that carry a watch token. Authorization is left to the browser, for a proxy
 * in front that asks for a password.
 * @param {string} token
 */
export function tokenHeaders(token) {
  const bytes = String.fromCharCode(...new TextEncoder().encode(token));
  return new Headers(token ? { "Sparsecast-Token": bytes } : {});
}

/**
 * Imports one of our modules when it is first needed, so that an unused feature is never fetched.
 * @param {URL} url
 * @returns {Promise<any>}
 */
export const load = (url) => import(withoutCredentials(url).href);
