/** Turns a camera or screen into the protocol's picture messages. */

/** @typedef {import("../protocol/msgpack.js").Message} Message */

const JPEG_QUALITY = 0.85;
const STALL_CHECK_MS = 500;

/**
 * Ticks that keep their pace while the tab is hidden, unlike the page's timers.
 * One that came while the caller was busy is not lost.
 * @param {number} fps
 */
async function* ticks(fps) {
  const script = URL.createObjectURL(
    new Blob([`setInterval(() => postMessage(0), ${1000 / fps})`]),
  );
  const clock = new Worker(script);
  try {
    for (;;) {
      /** @type {Promise<unknown>} */
      const next = new Promise((tick) => clock.onmessage = tick);
      yield;
      await next;
    }
  } finally {
    clock.terminate();
    URL.revokeObjectURL(script);
  }
}

/**
 * Reads a processor's next frame. Gives none once the track has ended, or delivers frames that no
 * longer reach the reader: Chromium's limit on open frames counts some that a stopped track lost.
 * @param {ReadableStreamDefaultReader<VideoFrame>} reader
 * @param {MediaStreamTrack} track
 */
async function nextFrame(reader, track) {
  const delivered = () => /** @type {any} */ (track).stats?.deliveredFrames;
  let atLastCheck = NaN;
  let isOverdue = false;
  const watchdog = setInterval(() => {
    if (isOverdue) reader.cancel();
    isOverdue = delivered() > atLastCheck;
    atLastCheck = delivered();
  }, STALL_CHECK_MS);
  const { value } = await reader.read().finally(() => clearInterval(watchdog));
  return value;
}

/**
 * The track's frames, until it ends. The caller closes each VideoFrame.
 * @param {MediaStreamTrack} track
 * @param {HTMLVideoElement} video Playing the track.
 * @returns {AsyncGenerator<VideoFrame | HTMLVideoElement>}
 */
export async function* eachFrame(track, video) {
  const Processor = /** @type {any} */ (globalThis).MediaStreamTrackProcessor;
  if (Processor) {
    const reader = new Processor({ track, maxBufferSize: 1 }).readable.getReader();
    for (let frame; (frame = await nextFrame(reader, track));) yield frame;
    if (track.readyState !== "live") return;
  }
  for await (const _ of ticks(track.getSettings().frameRate || 30)) {
    if (track.readyState !== "live") return;
    if (video.videoWidth && !track.muted) yield video;
  }
}

/**
 * The frame's own planes, if they need no turning or scaling.
 * @param {VideoFrame} frame
 * @returns {Promise<Message | null>}
 */
async function planes(frame) {
  const { displayWidth: width, displayHeight: height, visibleRect, colorSpace, format } = frame;
  const { rotation, flip } = /** @type {any} */ (frame);
  const plain = visibleRect?.width === width && visibleRect.height === height && !rotation && !flip;
  if (!plain || (format !== "I420" && format !== "NV12")) return null;
  const data = new Uint8Array(frame.allocationSize());
  await frame.copyTo(data);
  const matrix = colorSpace.matrix === "bt709" ? "bt709" : "bt601";
  return {
    format: format.toLowerCase(),
    data,
    width,
    height,
    matrix,
    full_range: Boolean(colorSpace.fullRange),
  };
}

const canvas = new OffscreenCanvas(1, 1);

/**
 * @param {VideoFrame | HTMLVideoElement} frame
 * @param {boolean} raw Whether to send pixels as they are, and not as a JPEG.
 * @param {number} maxPixels
 * @returns {Promise<Message>}
 */
export async function toPicture(frame, raw, maxPixels) {
  const isVideo = frame instanceof HTMLVideoElement;
  const size = isVideo
    ? [frame.videoWidth, frame.videoHeight]
    : [frame.displayWidth, frame.displayHeight];
  const scale = Math.min(Math.sqrt(maxPixels / (size[0] * size[1])), 1);
  const direct = raw && !isVideo && scale === 1 && await planes(frame);
  if (direct) return direct;

  const [width, height] = size.map((side) => Math.max(Math.floor(side * scale), 1));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = /** @type {OffscreenCanvasRenderingContext2D} */ (canvas.getContext("2d", {
    willReadFrequently: true,
  }));
  context.drawImage(frame, 0, 0, width, height);
  if (raw) {
    return {
      format: "rgba",
      data: new Uint8Array(context.getImageData(0, 0, width, height).data.buffer),
      width,
      height,
    };
  }
  const jpeg = await canvas.convertToBlob({ type: "image/jpeg", quality: JPEG_QUALITY });
  return { format: "jpeg", data: new Uint8Array(await jpeg.arrayBuffer()) };
}
