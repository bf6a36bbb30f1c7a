/** Zooms a picture inside its frame, and pans it by dragging or by the arrow keys. */

const MAX_ZOOM = 8;
const KEY_STEP = 0.1; // of the frame
/** @type {Record<string, [number, number]>} */
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export class Zoom {
  scale = 1;
  /** Shares of the picture's unzoomed size, so that they hold when the frame is resized. */
  #shift = [0, 0];
  #picture;
  #onchange;

  /**
   * @param {HTMLElement} picture
   * @param {() => void} onchange
   */
  constructor(picture, onchange) {
    this.#picture = picture;
    this.#onchange = onchange;
    /** @type {PointerEvent} */
    let last;
    picture.onpointerdown = (event) => {
      if (this.scale === 1) return;
      last = event;
      picture.setPointerCapture(event.pointerId);
    };
    picture.onpointermove = (event) => {
      if (!picture.hasPointerCapture(event.pointerId)) return;
      const across = (event.clientX - last.clientX) / picture.offsetWidth;
      const down = (event.clientY - last.clientY) / picture.offsetHeight;
      last = event;
      this.#pan(across, down);
    };
  }

  /** @param {number} scale */
  set(scale) {
    const before = this.scale;
    this.scale = Math.min(Math.max(scale, 1), MAX_ZOOM);
    this.#shift = this.#shift.map((share) => share * this.scale / before);
    this.#pan(0, 0);
  }

  /**
   * Says whether the key was one of its own.
   * @param {string} key
   */
  press(key) {
    if (this.scale === 1 || !Object.hasOwn(ARROWS, key)) return false;
    this.#pan(KEY_STEP * ARROWS[key][0], KEY_STEP * ARROWS[key][1]);
    return true;
  }

  /** @param {number[]} moves Across and down. */
  #pan(...moves) {
    const reach = (this.scale - 1) / 2;
    this.#shift = this.#shift.map((share, axis) =>
      Math.min(Math.max(share + moves[axis], -reach), reach)
    );
    const [x, y] = this.#shift.map((share) => `${100 * share}%`);
    Object.assign(this.#picture.style, {
      transform: reach ? `translate(${x}, ${y}) scale(${this.scale})` : "",
      cursor: reach ? "grab" : "",
      touchAction: reach ? "none" : "",
    });
    this.#onchange();
  }
}
