/** Small still pictures of a stream, for the seconds that a thin link needs to load the decoder. */

import { tokenHeaders } from "../protocol/address.js";

const THIN_BITRATE = 500e3;
const REFRESH_MS = 3000; // each one delays the video by a fifth of a second

/**
 * Judges the link by how long a script took to come. One from a cache or another site says no.
 * @param {string} script Its URL.
 */
export function cameSlowly(script) {
  const [timing] =
    /** @type {PerformanceResourceTiming[]} */ (performance.getEntriesByName(script));
  if (!timing?.encodedBodySize || timing.transferSize < timing.encodedBodySize) return false;
  return 8000 * timing.encodedBodySize / (timing.responseEnd - timing.responseStart) < THIN_BITRATE;
}

/**
 * @param {string} streamUrl
 * @param {string} token
 * @param {() => boolean} isWanted
 * @param {(picture: ImageBitmap) => void} show
 */
export async function showPreviews(streamUrl, token, isWanted, show) {
  const url = streamUrl.replace(/streams\/([^/]+)$/, "api/streams/$1/snapshot.jpg?preview=1");
  const response = await fetch(url, { headers: tokenHeaders(token) }).catch(() => null);
  if (!response?.ok) return;
  const picture = await response.blob().then(createImageBitmap).catch(() => null);
  if (picture && isWanted()) show(picture);
  setTimeout(() => isWanted() && showPreviews(streamUrl, token, isWanted, show), REFRESH_MS);
}
