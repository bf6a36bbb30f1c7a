/**
 * The integer weights of colour conversion, as sparsecast_kernels/colour.py makes them.
 * A `colour` is a sequence header's: twice the matrix's number, plus 1 for full range.
 */

const LUMA_SHARES = [[0.299, 0.114], [0.2126, 0.0722]]; // of red and blue

/** @param {number} colour */
function parts(colour) {
  const [red, blue] = LUMA_SHARES[colour >> 1];
  const [lumaRange, chromaRange] = colour & 1 ? [1, 1] : [219 / 255, 224 / 255];
  return { red, green: 1 - red - blue, blue, lumaRange, chromaRange };
}

/**
 * @param {number[]} matrix
 * @param {number} colour
 * @returns {Int32Array} The matrix over 2^14, then black's level.
 */
const packed = (matrix, colour) =>
  Int32Array.of(...matrix.map((weight) => Math.round(weight * 16384)), colour & 1 ? 0 : 16);

/** @param {number} colour */
export function rgbWeights(colour) {
  const { red, green, blue, lumaRange, chromaRange } = parts(colour);
  const y = 1 / lumaRange;
  const u = (2 - 2 * blue) / chromaRange;
  const v = (2 - 2 * red) / chromaRange;
  return packed([y, 0, v, y, -u * blue / green, -v * red / green, y, u, 0], colour);
}

/** @param {number} colour */
export function yuvWeights(colour) {
  const { red, green, blue, lumaRange, chromaRange } = parts(colour);
  const y = [red, green, blue].map((share) => share * lumaRange);
  const u = [-red, -green, 1 - blue].map((share) => share * chromaRange / (2 - 2 * blue));
  const v = [1 - red, -green, -blue].map((share) => share * chromaRange / (2 - 2 * red));
  return packed([...y, ...u, ...v], colour);
}
