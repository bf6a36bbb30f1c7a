/** Sends the keys that go down and up, and lets them all go when the focus leaves. */

/** @typedef {(kind: string, data: object) => void} Send */

const BROWSER_KEYS = ["F5", "F11", "F12"];
const BROWSER_CHORDS = ["Tab", ..."rtwnl+-=0"]; // with Ctrl
/** By the kind of control that has the focus, the keys that work it. */
const CONTROL_KEYS = {
  "input[type=range]": /^(Arrow|Page|Home|End|Tab)/,
  "button, a": /^(Enter| |Tab)$/,
  "input:not([type=range]), textarea, select, [contenteditable]": /^/,
};

/** @param {KeyboardEvent | MouseEvent} event */
export const modifiersOf = ({ shiftKey, ctrlKey, altKey, metaKey }) =>
  Object.entries({ shift: shiftKey, ctrl: ctrlKey, alt: altKey, meta: metaKey })
    .flatMap(([name, isDown]) => isDown ? [name] : []);

/** @param {KeyboardEvent} event */
function belongsToBrowser({ key, target, ctrlKey, metaKey }) {
  if (metaKey || BROWSER_KEYS.includes(key)) return true;
  if (ctrlKey && BROWSER_CHORDS.includes(key.length > 1 ? key : key.toLowerCase())) return true;
  return Object.entries(CONTROL_KEYS).some(([selector, keys]) =>
    target instanceof Element && target.matches(selector) && keys.test(key)
  );
}

/**
 * @param {HTMLElement} player With the attribute `page-keys` it takes the whole page's keys.
 * @param {Send} send
 * @param {AbortSignal} signal
 */
export function captureKeyboard(player, send, signal) {
  /** @type {Map<string, string>} The key of each code that is down. Shift may change it meanwhile. */
  const held = new Map();
  /**
   * @param {string} code
   * @param {string[]} modifiers
   */
  const release = (code, modifiers = []) => {
    if (held.has(code)) send("key_up", { key: held.get(code), code, repeat: false, modifiers });
    held.delete(code);
  };
  const releaseAll = () => [...held.keys()].forEach((code) => release(code));
  const options = { signal, capture: true }; // before a notebook's own shortcuts

  addEventListener("keydown", (event) => {
    const isOurs = player.hasAttribute("page-keys") || event.composedPath().includes(player);
    if (event.metaKey) releaseAll(); // macOS reports no key going up while Command is down
    if (!isOurs || !event.key || belongsToBrowser(event)) return;
    const { key, repeat } = event;
    const code = event.code || key;
    // Tab still moves the focus, so that the keyboard is never trapped.
    if (key !== "Tab") event.preventDefault();
    event.stopPropagation();
    if (!held.has(code)) held.set(code, key);
    send("key_down", {
      key: repeat ? held.get(code) : key,
      code,
      repeat,
      modifiers: modifiersOf(event),
    });
  }, options);
  addEventListener(
    "keyup",
    (event) => release(event.code || event.key, modifiersOf(event)),
    options,
  );
  addEventListener("blur", releaseAll, { signal });
  document.addEventListener("visibilitychange", releaseAll, { signal });
  player.addEventListener("blur", releaseAll, { signal });
  signal.addEventListener("abort", releaseAll);
}
