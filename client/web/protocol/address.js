/** Addresses that a page may fetch. */

/**
 * Drops the password of a page that was opened as http://user:password@host/. `fetch` refuses such
 * an address, and the browser sends the password anyway.
 * @param {URL} url
 */
export const withoutCredentials = (url) =>
  Object.assign(new URL(url), { username: "", password: "" });
