/** One stream in a WebAssembly instance's memory. kernels/cpu/browser.cpp lays it out. */

export class Workspace {
  /**
   * @param {any} kernels The instance's exports. Whatever stream it held is forgotten.
   * @param {import("./packet.js").SequenceHeader} sequence
   * @param {import("./dictionary.js").Dictionary} dictionary
   */
  constructor(kernels, sequence, dictionary) {
    this.kernels = kernels;
    this.sequence = sequence;
    this.dictionary = dictionary;
    this.columns = Math.ceil(sequence.width / 16);
    this.rows = Math.ceil(sequence.height / 16);
    this.slices = Math.ceil(this.rows / sequence.sliceRows);
    kernels.sc_reset();
    const atoms = this.store(dictionary.words);
    const cdfs = atoms + 2 * dictionary.atomWords;
    const tables = [atoms, cdfs, this.store(dictionary.filters), this.store(dictionary.bankCounts)];
    const geometry = [this.columns, this.rows, sequence.sliceRows];
    /** @type {number} What the frame driver sees of the stream. */
    this.stages = kernels.sc_start_stream(sequence.version, ...geometry, ...tables);
  }

  /**
   * Returns a view of the memory, which lasts until that next grows.
   * @param {number} start
   * @param {number} length
   */
  bytes(start, length) {
    return new Uint8Array(this.kernels.memory.buffer, start, length);
  }

  /**
   * Returns the address of a lasting copy.
   * @param {ArrayBufferView} values
   * @returns {number}
   */
  store({ buffer, byteOffset, byteLength }) {
    const start = this.kernels.sc_allocate(byteLength);
    this.bytes(start, byteLength).set(new Uint8Array(buffer, byteOffset, byteLength));
    return start;
  }

  get sliceSizes() {
    return new Int32Array(this.kernels.memory.buffer, this.kernels.sc_slice_sizes(), this.slices);
  }

  /**
   * Returns where a picture's Y, U and V start.
   * @param {number} picture
   */
  planes(picture) {
    return [0, 256, 320].map((bytes) => picture + bytes * this.columns * this.rows);
  }
}
