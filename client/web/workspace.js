/** The WebAssembly memory of one stream, laid out for its size and dictionary. */

/** The kernels' Team when there is one thread. */
export const ALONE = 0;

const PICTURES = 4; // one for each temporal layer, and the one being coded
const ALIGNMENT = 64;
const PAGE = 65536;

export class Workspace {
  /**
   * @param {any} kernels
   * @param {import("./packet.js").SequenceHeader} sequence
   * @param {import("./dictionary.js").Dictionary} dictionary
   */
  constructor(kernels, sequence, dictionary) {
    this.kernels = kernels;
    this.sequence = sequence;
    this.columns = Math.ceil(sequence.width / 16);
    this.rows = Math.ceil(sequence.height / 16);
    this.slices = Math.ceil(this.rows / sequence.sliceRows);
    /** @type {number} Where the layout ends so far. */
    this.end = kernels.sc_heap();
    /** @type {number} The FrameContext. */
    this.context = kernels.sc_context();
    const words = this.store(dictionary.words);
    const filters = this.store(dictionary.filters);
    const counts = this.store(dictionary.bankCounts);
    kernels.sc_set_dictionary(words, words + 2 * dictionary.atomWords, filters, counts);
    const { columns, rows } = this;
    this.blocks = this.take(kernels.sc_scratch_size(columns, rows));
    kernels.sc_set_geometry(sequence.version, columns, rows, sequence.sliceRows, this.blocks);
    this.pictures = Array.from({ length: PICTURES }, () => this.take(kernels.sc_picture_size()));
  }

  /**
   * Adds `size` bytes to the layout.
   * @param {number} size
   * @returns {number} Their address.
   */
  take(size) {
    const start = Math.ceil(this.end / ALIGNMENT) * ALIGNMENT;
    this.end = start + size;
    return start;
  }

  /**
   * Adds a copy of `values` to the layout.
   * @param {ArrayBufferView} values
   * @returns {number} Its address.
   */
  store({ buffer, byteOffset, byteLength }) {
    const start = this.take(byteLength);
    new Uint8Array(this.memory(0), start).set(new Uint8Array(buffer, byteOffset, byteLength));
    return start;
  }

  /**
   * The memory, grown to hold `extra` bytes after the layout.
   * @param {number} extra
   * @returns {ArrayBuffer}
   */
  memory(extra) {
    const { memory } = this.kernels;
    const missing = this.end + extra - memory.buffer.byteLength;
    if (missing > 0) memory.grow(Math.ceil(missing / PAGE));
    return memory.buffer;
  }

  /**
   * Where a picture's Y, U and V start.
   * @param {number} picture
   */
  planes(picture) {
    return [0, 256, 320].map((bytes) => picture + bytes * this.columns * this.rows);
  }

  /**
   * A picture that none of the references holds.
   * @param {{picture: number}[]} references
   */
  freePicture(references) {
    return this.pictures.find((at) => !references.some(({ picture }) => picture === at)) ?? 0;
  }
}
