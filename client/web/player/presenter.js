/** The page's side of painting: when a picture is shown, what is drawn over it, and its rates. */

import { load } from "../protocol/address.js";

/** @typedef {import("../protocol/msgpack.js").Message} Message */

const METER_MS = 2000;
const FACTS = "width height timestamp arrived delay time duration data dataSize arrays trail";

export class Presenter {
  /** @type {Message} The last one that was painted. */
  picture = {};
  /** @type {Promise<import("../drawing/layers.js").Layers> | undefined} */
  layers;
  #player;
  #onpaint;
  /** @type {import("../sync/picture_queue.js").PictureQueue | undefined} */
  #queue;
  /** @type {typeof import("./overlay.js") | undefined} */
  #overlay;
  /** @type {{at: number, bytes: number}[]} */
  #paints = [];
  /** Goes up with each source, so that the last one's pictures are not painted. */
  #epoch = 0;

  /**
   * @param {import("../player.js").SparsecastPlayer} player
   * @param {(picture: Message) => void} onpaint
   */
  constructor(player, onpaint) {
    this.#player = player;
    this.#onpaint = onpaint;
  }

  reset() {
    this.#epoch++;
    this.#queue?.close();
    this.#queue = undefined;
    this.#paints = [];
    this.picture = {};
  }

  get hasPainted() {
    return this.#paints.length > 0;
  }

  async loadOverlay() {
    this.#overlay = await load(new URL("overlay.js", import.meta.url));
  }

  /**
   * From now on pictures wait for their group's others, and for the sound.
   * @param {string} group
   * @param {() => number} soundClock
   */
  async follow(group, soundClock) {
    const epoch = this.#epoch;
    const { PictureQueue } = await load(new URL("../sync/picture_queue.js", import.meta.url));
    if (epoch !== this.#epoch) return;
    Object.assign(this.#queue ??= new PictureQueue(this.#paint.bind(this)), { group, soundClock });
  }

  get isFollowing() {
    return Boolean(this.#queue);
  }

  /**
   * @param {Message} picture
   * @param {() => void} ontaken The worker sends its next picture only after that.
   */
  receive(picture, ontaken) {
    if (this.#queue) {
      this.#queue.push(picture);
      return ontaken();
    }
    const epoch = this.#epoch;
    requestAnimationFrame(() => {
      ontaken();
      if (epoch === this.#epoch) this.#paint(picture);
    });
  }

  /** @param {ImageBitmap} pixels A still that stands in while a thin link loads the decoder. */
  paintPreview(pixels) {
    const { width, height } = pixels;
    this.#draw({ pixels, width, height, aspect: 1 });
    this.#announce({ width, height, fps: 0, bitrate: 0, delay: 0, preview: true });
  }

  /** @param {Message} picture */
  #draw({ pixels, blocks, width, height, aspect }) {
    const { canvas, style } = this.#player;
    const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
    }
    canvas.style.aspectRatio = `${width * aspect} / ${height}`;
    style.setProperty("--shape", String(width * aspect / height));
    if (pixels instanceof ImageBitmap) {
      context.drawImage(pixels, 0, 0);
      pixels.close();
    } else context.putImageData(new ImageData(pixels, width, height), 0, 0);
    if (blocks) this.#overlay?.drawOverlay(context, blocks);
  }

  /** @param {number} bytes That have come so far. */
  #rates(bytes) {
    const now = performance.now();
    this.#paints = [...this.#paints.filter(({ at }) => at > now - METER_MS), { at: now, bytes }];
    const [first] = this.#paints;
    const seconds = (now - first.at) / 1000 || Infinity;
    return {
      fps: (this.#paints.length - 1) / seconds,
      bitrate: 8 * (bytes - first.bytes) / seconds,
    };
  }

  /** @param {Message} picture */
  #paint(picture) {
    this.picture = picture;
    this.#draw(picture);
    if (picture.data || picture.arrays) {
      const url = new URL("../drawing/layers.js", import.meta.url);
      this.layers ??= load(url).then(({ Layers }) => new Layers(this.#player));
    }
    this.layers?.then((layers) => layers.draw(picture));
    this.#onpaint(picture);
    const facts = Object.fromEntries(FACTS.split(" ").map((name) => [name, picture[name]]));
    this.#announce({ ...facts, ...this.#rates(picture.bytes) });
  }

  /** @param {Message} detail */
  #announce(detail) {
    this.#player.dispatchEvent(new CustomEvent("picture", { detail }));
  }
}
