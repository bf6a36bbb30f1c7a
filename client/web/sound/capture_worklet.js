/** Hands a microphone's samples to the page, from the audio thread. */

const scope = /** @type {any} */ (globalThis);

class Capture extends scope.AudioWorkletProcessor {
  /** @param {Float32Array[][]} inputs */
  process([[samples]]) {
    if (samples) this.port.postMessage(samples);
    return true;
  }
}

scope.registerProcessor("sparsecast-capture", Capture);
