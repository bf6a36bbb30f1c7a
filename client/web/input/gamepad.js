/** Sends each gamepad's state when it changes. Without the focus, all of it is at rest. */

const POLL_MS = 33;
const STEPS = 128; // of an axis, either way; finer ones are a stick's noise

/** @param {number} value */
const quantised = (value) => Math.round(value * STEPS) / STEPS || 0;

/**
 * @param {() => boolean} hasFocus
 * @param {import("./keyboard.js").Send} send
 * @param {AbortSignal} signal
 */
export function captureGamepads(hasFocus, send, signal) {
  /** @type {Map<number, {axes: number[], buttons: number[]}>} By index, as last sent. */
  const sent = new Map();

  /** @param {(Gamepad | null)[]} pads */
  function report(pads) {
    const states = new Map();
    for (const [index, { axes, buttons }] of sent) {
      states.set(index, { axes: axes.map(() => 0), buttons: buttons.map(() => 0) });
    }
    for (const pad of pads) {
      if (!pad?.connected) continue;
      const buttons = pad.buttons.map(({ value }) => quantised(value));
      states.set(pad.index, { axes: pad.axes.map(quantised), buttons });
    }
    for (const [index, state] of states) {
      if (JSON.stringify(state) === JSON.stringify(sent.get(index))) continue;
      sent.set(index, state);
      send("gamepad", { index, ...state });
    }
  }

  /** A page without HTTPS, or in a frame, may be refused them. */
  function pads() {
    try {
      return hasFocus() ? [...navigator.getGamepads()] : [];
    } catch {
      return [];
    }
  }

  const timer = setInterval(() => report(pads()), POLL_MS);
  addEventListener("blur", () => report([]), { signal });
  signal.addEventListener("abort", () => {
    clearInterval(timer);
    report([]);
  });
}
