/** Asks for a camera or a screen, and explains a refusal. */

const NONE_FOUND = "No camera was found. Plug one in, or choose another, and try again.";
const BUSY = "The camera did not start. Close any other program that uses it, and try again.";
/** @type {Record<string, string>} */
const CAUSES = {
  NotAllowedError: "Permission was refused. Allow it in the address bar, and try again.",
  SecurityError: "This browser has the camera switched off. Allow it in the browser's settings.",
  NotFoundError: NONE_FOUND,
  OverconstrainedError: NONE_FOUND, // WebKit's answer when there is none at all
  NotReadableError: BUSY,
  AbortError: BUSY,
  InvalidStateError: "The page was not in front. Click the button again.",
  NotSupportedError: "This browser cannot share that. Try another browser.",
};

/** @param {Error} error */
export const explain = (error) =>
  CAUSES[error.name] ?? `Sharing failed (${error.message}). Reload the page, and try again.`;

/**
 * @param {string} camera "user" or "environment" for a phone's front or back one, or a device's id.
 * @param {number} lines Of the picture's shorter side.
 * @param {number} fps
 */
export function openCamera(camera, lines, fps) {
  const facing = ["user", "environment"].includes(camera);
  return navigator.mediaDevices.getUserMedia({
    video: {
      ...facing ? { facingMode: { ideal: camera } } : { deviceId: { exact: camera } },
      width: { ideal: Math.round(lines * 16 / 9) },
      height: { ideal: lines },
      frameRate: { ideal: fps },
    },
  });
}

/** @param {number} fps */
export async function openScreen(fps) {
  const media = await navigator.mediaDevices.getDisplayMedia({ video: { frameRate: fps } });
  media.getVideoTracks()[0].contentHint = "text";
  return media;
}

/** Browsers name the cameras only once one has been allowed. */
export async function namedCameras() {
  const devices = await navigator.mediaDevices?.enumerateDevices() ?? [];
  return devices.filter(({ kind, label }) => kind === "videoinput" && label);
}

/**
 * Keeps the screen on, where the browser can, until the returned function is called.
 * @returns {() => void}
 */
export function keepAwake() {
  /** @type {Promise<WakeLockSentinel | null> | undefined} */
  let lock;
  // The browser drops the lock whenever the page is hidden.
  const request = () => {
    if (!document.hidden) lock = navigator.wakeLock?.request("screen").catch(() => null);
  };
  request();
  document.addEventListener("visibilitychange", request);
  return () => {
    document.removeEventListener("visibilitychange", request);
    lock?.then((held) => held?.release());
  };
}
