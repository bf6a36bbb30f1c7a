/** The discrete Fourier transform of any length, by Stockham's mixed-radix algorithm. */

/** @typedef {{re: Float64Array, im: Float64Array}} Signal */

/**
 * @param {number} length
 * @returns {Signal}
 */
export const silence = (length) => ({ re: new Float64Array(length), im: new Float64Array(length) });

/**
 * @param {number} length
 * @returns {(signal: Signal) => Signal} The forward transform. It overwrites its argument.
 */
export function planFft(length) {
  const cosines = new Float64Array(length).map((_, i) => Math.cos(2 * Math.PI * i / length));
  const sines = new Float64Array(length).map((_, i) => -Math.sin(2 * Math.PI * i / length));

  /**
   * Joins transforms of `done` points into ones of `done * radix` points.
   * @param {Signal} from
   * @param {Signal} to
   * @param {number} done
   * @param {number} radix
   */
  function pass(from, to, done, radix) {
    const count = length / (done * radix);
    to.re.fill(0);
    to.im.fill(0);
    for (let frequency = 0; frequency < done * radix; frequency++) {
      for (let part = 0; part < radix; part++) {
        const twiddle = part * frequency * count % length;
        const cosine = cosines[twiddle];
        const sine = sines[twiddle];
        const source = (frequency % done * radix + part) * count;
        const target = frequency * count;
        for (let i = 0; i < count; i++) {
          to.re[target + i] += from.re[source + i] * cosine - from.im[source + i] * sine;
          to.im[target + i] += from.re[source + i] * sine + from.im[source + i] * cosine;
        }
      }
    }
  }

  return (signal) => {
    let spare = silence(length);
    for (let done = 1, radix = 2; done < length; done *= radix) {
      while (length / done % radix) radix++;
      pass(signal, spare, done, radix);
      [signal, spare] = [spare, signal];
    }
    return signal;
  };
}
