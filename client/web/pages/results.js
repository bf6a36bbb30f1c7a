/** Draws what the server's processing finds over the publish page's own camera. */

import { Annotations, cover } from "../drawing/annotations.js";

const SHOWN_MS = 2000; // an older result would mark a place that its object has left

export class Results {
  #video;
  /** @type {Map<string, {annotations: Annotations, timer?: ReturnType<typeof setTimeout>}>} */
  #layers = new Map();

  /** @param {HTMLVideoElement} video */
  constructor(video) {
    this.#video = video;
  }

  /**
   * @param {string} name Of the processing, each of which has a layer of its own.
   * @param {Record<string, any>} data
   * @param {[number, number]} size
   */
  draw(name, data, size) {
    const layer = this.#layers.get(name) ?? { annotations: new Annotations() };
    const { annotations } = layer;
    this.#layers.set(name, layer);
    if (!annotations.element.isConnected) this.#video.after(annotations.element);
    this.#video.style.setProperty("--shape", String(size[0] / size[1]));
    cover(annotations.element, this.#video);
    annotations.draw(data, size);
    clearTimeout(layer.timer);
    layer.timer = setTimeout(() => annotations.element.remove(), SHOWN_MS);
  }
}
