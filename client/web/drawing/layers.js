/** All that a player draws over its picture. It is loaded with the first data or arrays. */

import { Annotations, cover } from "./annotations.js";
import { Depth } from "./depth.js";
import { fillMasks } from "./masks.js";
import { planesOf, Raster } from "./raster.js";
import { Filter } from "./style.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */

export class Layers {
  #player;
  #annotations = new Annotations();
  #masks = new Raster();
  #depth;
  /** @type {Message} */
  #picture = {};
  /** @type {(HTMLCanvasElement | SVGSVGElement)[]} From the bottom up. */
  #shown = [];

  /** @param {import("../player.js").SparsecastPlayer} player */
  constructor(player) {
    this.#player = player;
    this.#depth = new Depth(player.canvas);
  }

  /** Follows the picture's place, the viewer's choices, and any new picture. */
  draw(picture = this.#picture) {
    this.#picture = picture;
    const player = this.#player;
    const { data, dataSize, arrays } = picture;
    const showsData = !player.hasAttribute("hide-data");
    const depthSize = player.hasAttribute("depth") && planesOf(arrays?.depth);
    const maskSize = showsData && planesOf(arrays?.masks);
    this.#show([
      ...depthSize ? [this.#depth.raster.element] : [],
      ...maskSize ? [this.#masks.element] : [],
      ...showsData ? [this.#annotations.element] : [],
    ]);
    const filter = new Filter(player.hiddenLabels, Number(player.getAttribute("min-score")));
    if (depthSize) this.#depth.draw(arrays.depth, depthSize);
    if (maskSize) this.#masks.paint(maskSize, (out) => fillMasks(out, arrays.masks, data, filter));
    if (showsData) this.#annotations.draw(data, dataSize, filter);
    const detail = { labels: filter.labels, hasScores: filter.hasScores };
    player.dispatchEvent(new CustomEvent("labels", { detail }));
  }

  /** @param {(HTMLCanvasElement | SVGSVGElement)[]} layers */
  #show(layers) {
    const isSame = layers.length === this.#shown.length &&
      layers.every((layer, i) => layer === this.#shown[i] && layer.isConnected);
    if (isSame) return;
    for (const element of [...this.#shown, this.#depth.legend]) element.remove();
    this.#shown = layers;
    this.#player.canvas.after(...layers);
    if (layers.includes(this.#depth.raster.element)) this.#player.append(this.#depth.legend);
    for (const layer of layers) cover(layer, this.#player.canvas);
  }

  /** Call it when the picture has moved, or has changed its size. */
  follow() {
    for (const layer of this.#shown) cover(layer, this.#player.canvas);
    this.draw();
  }

  async #annotationsAsImage() {
    const copy = /** @type {SVGSVGElement} */ (this.#annotations.element.cloneNode(true));
    const [width, height] = this.#annotations.size;
    copy.removeAttribute("style");
    for (const [name, value] of Object.entries({ width, height })) {
      copy.setAttribute(name, `${value}`);
    }
    const file = new Blob([new XMLSerializer().serializeToString(copy)], { type: "image/svg+xml" });
    const image = Object.assign(new Image(), { src: URL.createObjectURL(file) });
    await image.decode().finally(() => URL.revokeObjectURL(image.src));
    return image;
  }

  /** Returns a canvas with the picture and all that is drawn over it. */
  async flattened() {
    const { canvas } = this.#player;
    const { data, arrays } = this.#picture;
    if (!(this.#shown.length && (data || arrays))) return canvas;
    const [width, height] = this.#player.frameSize;
    const size = { width, height };
    const flat = Object.assign(document.createElement("canvas"), size);
    for (const layer of [canvas, ...this.#shown]) { // the SVG, which takes a while, is the last
      const image = layer instanceof SVGSVGElement ? await this.#annotationsAsImage() : layer;
      flat.getContext("2d")?.drawImage(image, 0, 0, size.width, size.height);
    }
    return flat;
  }
}
