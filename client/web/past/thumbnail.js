/** The picture and the time that show above the pointer, over a timeline. */

import { get, make } from "../pages/page.js";

export class Thumbnail {
  #image = make("img", { alt: "", hidden: true });
  #text = make("span");
  element = make("div", { className: "thumbnail", hidden: true }, this.#image, this.#text);
  #route;
  /** @type {number | null} Only the latest waits. */
  #wanted = null;
  #isFetching = false;

  /** @param {string} name */
  constructor(name) {
    this.#route = `api/streams/${encodeURIComponent(name)}/thumbnail.jpg`;
  }

  /**
   * @param {number} share Of the timeline's width.
   * @param {string} text
   * @param {number | null} time Is null where the server has no picture.
   */
  async show(share, text, time) {
    this.element.hidden = false;
    this.element.style.setProperty("--at", `${100 * share}%`);
    this.#text.textContent = text;
    this.#image.hidden = time === null || !this.#image.src;
    this.#wanted = time;
    if (this.#isFetching) return;
    this.#isFetching = true;
    for (let fetched = null; this.#wanted !== null && this.#wanted !== fetched;) {
      fetched = this.#wanted;
      const file = await get(`${this.#route}?at=${fetched}`).then((r) => r.blob(), () => null);
      URL.revokeObjectURL(this.#image.src);
      if (file) this.#image.src = URL.createObjectURL(file);
      this.#image.hidden = !file || this.#wanted === null;
    }
    this.#isFetching = false;
  }

  hide() {
    this.element.hidden = true;
    this.#wanted = null;
  }
}
