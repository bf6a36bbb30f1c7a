/** Sends the mouse, and a finger or a pen as the mouse, in the frame's own pixels. */

import { modifiersOf } from "./keyboard.js";

const BUTTONS = ["left", "right", "middle"]; // by their bits in `buttons`
const MOVE_MS = 25; // between positions, which then take 50 kbit/s at most
const DOUBLE_CLICK = { ms: 400, pixels: 8 };
const WHEEL_NOTCH = [100, 3, 1]; // in pixels, lines and pages, by `deltaMode`

/** @param {number} bits */
const namesOf = (bits) => BUTTONS.filter((_, bit) => bits >> bit & 1);

/** @param {number} notches */
const wholeNotches = (notches) => Math.sign(notches) * Math.floor(Math.abs(notches));

/**
 * @param {HTMLElement} player
 * @param {HTMLElement} picture It may be zoomed, and of any rendition.
 * @param {() => number[]} frameSize
 * @param {import("./keyboard.js").Send} send
 * @param {AbortSignal} signal
 */
export function capturePointer(player, picture, frameSize, send, signal) {
  let buttons = 0;
  /** @type {MouseEvent | undefined} */
  let latest;
  /** @type {{at: MouseEvent, button: string} | null} */
  let lastPress = null;
  let isMoveWaiting = false;
  let moveTimer = 0;
  let turned = [0, 0];

  /**
   * @param {string} action
   * @param {MouseEvent} event
   */
  function report(action, event, button = "", wheel = [0, 0]) {
    const { left, top, width, height } = picture.getBoundingClientRect();
    const size = frameSize();
    const [x, y] = [(event.clientX - left) / width, (event.clientY - top) / height].map(
      (share, axis) => Math.min(Math.max(Math.floor(share * size[axis]) || 0, 0), size[axis] - 1),
    );
    const held = { buttons: namesOf(buttons), modifiers: modifiersOf(event) };
    send("mouse", { action, x, y, size, button, wheel, ...held });
  }

  function flushMove() {
    if (isMoveWaiting && latest) report("move", latest);
    isMoveWaiting = false;
  }

  function moveInTurn() {
    moveTimer = isMoveWaiting ? Number(setTimeout(moveInTurn, MOVE_MS)) : 0;
    flushMove();
  }

  /**
   * A browser's own double click does not come for a finger.
   * @param {MouseEvent} event
   * @param {string} button
   */
  function press(event, button) {
    report("down", event, button);
    const before = lastPress?.button === button ? lastPress.at : null;
    const isDouble = before && event.timeStamp - before.timeStamp < DOUBLE_CLICK.ms &&
      Math.hypot(event.clientX - before.clientX, event.clientY - before.clientY) <
        DOUBLE_CLICK.pixels;
    if (isDouble) report("double", event, button);
    lastPress = isDouble ? null : { at: event, button };
  }

  /**
   * A second button comes as a move, so presses are found from the bits.
   * @param {MouseEvent} event
   * @param {number} bits
   */
  function setButtons(event, bits) {
    flushMove();
    BUTTONS.forEach((button, bit) => {
      if (!((buttons ^ bits) >> bit & 1)) return;
      buttons ^= 1 << bit;
      if (bits >> bit & 1) press(event, button);
      else report("up", event, button);
    });
  }

  /** @param {PointerEvent} event */
  function onPointer(event) {
    // The zoom takes a drag with Alt, and a second finger.
    if (!event.isPrimary || (event.altKey && picture.style.transform)) return;
    event.stopPropagation();
    if (event.type === "pointerdown") {
      player.focus({ preventScroll: true });
      if (event.isTrusted) picture.setPointerCapture(event.pointerId);
    }
    const isPressedHere = event.type === "pointerdown" || buttons;
    const bits = isPressedHere ? event.buttons & 7 : 0;
    if (bits !== buttons) setButtons(event, bits);
    else if (event.type === "pointermove") isMoveWaiting = true;
    latest = event;
    if (!moveTimer) moveInTurn();
  }

  /** @param {WheelEvent} event */
  function onWheel(event) {
    event.preventDefault();
    const deltas = [event.deltaX, event.deltaY];
    turned = turned.map((sum, axis) => sum + deltas[axis] / WHEEL_NOTCH[event.deltaMode]);
    const wheel = turned.map(wholeNotches); // a touchpad's small turns add up
    turned = turned.map((sum, axis) => wheel[axis] ? 0 : sum);
    flushMove();
    if (wheel.some(Boolean)) report("wheel", event, "", wheel);
  }

  const release = () => latest && setButtons(latest, 0);
  const options = { signal, capture: true };
  for (const type of /** @type {const} */ (["pointerdown", "pointermove", "pointerup"])) {
    picture.addEventListener(type, onPointer, options);
  }
  picture.addEventListener("pointercancel", release, options);
  picture.addEventListener("wheel", onWheel, { signal, passive: false });
  picture.addEventListener("contextmenu", (event) => event.preventDefault(), options);
  addEventListener("blur", release, { signal });
  player.style.touchAction = "none";
  signal.addEventListener("abort", () => {
    release();
    clearTimeout(moveTimer);
    player.style.touchAction = "";
  });
}
