/** A window's trackbars, which both the viewer and the program move. */

/** @typedef {{name: string, min: number, max: number, value: number}} Trackbar */

const SEND_MS = 40; // between the values of a drag, since each may run a slow callback
const ECHO_MS = 600; // after a move, in which the program may still report an earlier value

let serial = 0;

class Slider {
  element = document.createElement("div");
  #input = Object.assign(document.createElement("input"), { type: "range", id: `t${serial++}` });
  #readout = document.createElement("span");
  #reported = 0;
  #isSettling = false;
  #isSendDue = false;
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #echo;

  /**
   * @param {string} name
   * @param {(value: number) => void} send
   */
  constructor(name, send) {
    const label = Object.assign(document.createElement("label"), { htmlFor: this.#input.id });
    label.textContent = name;
    this.element.append(label, this.#input, this.#readout);
    this.#input.oninput = () => {
      this.#readout.textContent = this.#input.value;
      this.#isSettling = true;
      clearTimeout(this.#echo);
      this.#echo = setTimeout(() => this.#isSettling = false, ECHO_MS);
      if (this.#isSendDue) return;
      this.#isSendDue = true;
      send(this.#input.valueAsNumber);
      const sent = this.#input.value;
      setTimeout(() => {
        this.#isSendDue = false;
        if (this.#input.value !== sent) send(this.#input.valueAsNumber);
      }, SEND_MS);
    };
  }

  /**
   * @param {Trackbar} trackbar
   * @param {boolean} isEnabled
   */
  show({ min, max, value }, isEnabled) {
    Object.assign(this.#input, { min, max, disabled: !isEnabled });
    this.#reported = value;
    this.#showReported();
  }

  #showReported() {
    if (this.#isSettling) return void setTimeout(() => this.#showReported(), ECHO_MS);
    this.#readout.textContent = this.#input.value = String(this.#reported);
  }
}

export class Trackbars {
  #parent;
  #send;
  /** @type {Map<string, Slider>} */
  #sliders = new Map();

  /**
   * @param {HTMLElement} parent
   * @param {(message: object) => void} send
   */
  constructor(parent, send) {
    this.#parent = parent;
    this.#send = send;
  }

  /**
   * @param {Trackbar[]} trackbars
   * @param {boolean} isEnabled
   */
  show(trackbars, isEnabled) {
    for (const [name, { element }] of this.#sliders) {
      if (trackbars.some((each) => each.name === name)) continue;
      element.remove();
      this.#sliders.delete(name);
    }
    for (const trackbar of trackbars) this.#sliderOf(trackbar.name).show(trackbar, isEnabled);
  }

  /** @param {string} name */
  #sliderOf(name) {
    let slider = this.#sliders.get(name);
    if (!slider) {
      slider = new Slider(name, (value) => this.#send({ trackbar: name, value }));
      this.#sliders.set(name, slider);
      this.#parent.append(slider.element);
    }
    return slider;
  }
}
