/** Packets to pictures, through the codec's own kernels compiled to WebAssembly. */

import { crc32, DecodeError, parseHeader, sliceBounds, stepOf, viewOf } from "./packet.js";

const ALONE = 0; // the kernels' Team when there is one thread

/** @typedef {import("./packet.js").SequenceHeader} SequenceHeader */
/** @typedef {import("./dictionary.js").Dictionary} Dictionary */
/** @typedef {{number: number, check: number, picture: number}} Reference */

const LUMA_SHARES = [[0.299, 0.114], [0.2126, 0.0722]];
const PICTURES = 4; // one for each temporal layer, and the one being decoded

/**
 * The integers with which sparsecast_kernels/colour.py turns YUV into RGB.
 * @param {number} colour
 */
function rgbWeights(colour) {
  const [red, blue] = LUMA_SHARES[colour >> 1], green = 1 - red - blue, full = colour & 1;
  const y = full ? 1 : 255 / 219, c = full ? 1 : 255 / 224;
  const u = c * (2 - 2 * blue), v = c * (2 - 2 * red);
  const rows = [y, 0, v, y, -u * blue / green, -v * red / green, y, u, 0];
  return [...rows.map((weight) => Math.round(weight * 16384)), full ? 0 : 16];
}

/** The WebAssembly memory of one stream, laid out for its size and dictionary. */
class Workspace {
  /**
   * @param {any} kernels
   * @param {SequenceHeader} sequence
   * @param {Dictionary} dictionary
   */
  constructor(kernels, sequence, dictionary) {
    this.kernels = kernels;
    this.sequence = sequence;
    this.columns = Math.ceil(sequence.width / 16);
    this.rows = Math.ceil(sequence.height / 16);
    this.end = kernels.sc_heap();
    const words = this.take(dictionary.words.byteLength), counts = this.take(8);
    const filters = this.take(dictionary.filters.byteLength);
    this.weights = this.take(40);
    this.control = this.take(4 * (this.rows + 1));
    this.blocks = this.take(kernels.sc_scratch_size(this.columns, this.rows));
    kernels.sc_set_geometry(
      sequence.version,
      this.columns,
      this.rows,
      sequence.sliceRows,
      this.blocks,
    );
    this.pictures = Array.from({ length: PICTURES }, () => this.take(kernels.sc_picture_size()));
    this.rgba = this.take(4 * sequence.width * sequence.height);
    const memory = this.memory(0);
    new Uint16Array(memory, words).set(dictionary.words);
    new Int16Array(memory, filters).set(dictionary.filters);
    new Uint8Array(memory, counts).set(dictionary.bankCounts);
    new Int32Array(memory, this.weights).set(rgbWeights(sequence.colour));
    kernels.sc_set_dictionary(words, words + 2 * dictionary.atomWords, filters, counts);
  }

  /**
   * @param {number} size
   * @returns {number}
   */
  take(size) {
    const start = Math.ceil(this.end / 64) * 64;
    this.end = start + size;
    return start;
  }

  /**
   * The memory, grown to hold `extra` bytes after the layout.
   * @param {number} extra
   * @returns {ArrayBuffer}
   */
  memory(extra) {
    const { memory } = this.kernels, missing = this.end + extra - memory.buffer.byteLength;
    if (missing > 0) memory.grow(Math.ceil(missing / 65536));
    return memory.buffer;
  }

  /**
   * Where a picture's Y, U and V start.
   * @param {number} picture
   */
  planes(picture) {
    return [0, 256, 320].map((bytes) => picture + bytes * this.columns * this.rows);
  }
}

export class Decoder {
  /** @type {Map<string, Dictionary>} */
  dictionaries = new Map();
  /**
   * The last frame's.
   * @type {import("./packet.js").SideData[]}
   */
  sideData = [];
  /** @type {Workspace | null} */
  #space = null;
  /**
   * By temporal layer.
   * @type {Reference[]}
   */
  #references = [];
  #kernels;

  /** @param {WebAssembly.Instance} instance */
  constructor(instance) {
    this.#kernels = /** @type {any} */ (instance.exports);
  }

  static async create() {
    const response = await fetch(new URL("decoder.wasm", import.meta.url));
    return new Decoder((await WebAssembly.instantiate(await response.arrayBuffer())).instance);
  }

  /**
   * Throws DecodeError, after which a key frame always decodes.
   * @param {Uint8Array} data
   */
  decode(data) {
    const header = parseHeader(data),
      reference = header.sequence ? null : this.#referenceOf(header);
    const check = crc32(data.subarray(0, -2), reference?.check);
    if ((check & 0xffff) !== viewOf(data).getUint16(data.length - 2, true)) {
      throw new DecodeError("the packet's checksum is wrong");
    }
    if (header.sequence) this.#start(header.sequence);
    const space = this.#ready, { sequence } = space;
    if (header.leastVersion > sequence.version) {
      throw new DecodeError(`the packet's flags are not those of format ${sequence.version}`);
    }
    const bounds = sliceBounds(data, header.end, Math.ceil(space.rows / sequence.sliceRows));
    const picture =
      space.pictures.find((at) => !this.#references.some((kept) => kept.picture === at)) ?? 0;
    const memory = space.memory(data.length);
    new Uint8Array(memory, space.end).set(data);
    new Int32Array(memory, space.control).set(bounds);

    const steps = [0, sequence.chromaOffset].map((offset) => stepOf(header.stepCode + offset));
    const fc = this.#kernels.sc_set_frame(
      !reference,
      header.layer,
      header.hasStepOffsets,
      ...steps,
      reference?.picture ?? picture,
      picture,
    );
    if (!this.#kernels.sc_decode(fc, ALONE, space.end, space.control, 1)) {
      throw new DecodeError("the packet's symbols do not describe a frame");
    }
    this.#kernels.sc_deblock_slice_edges(fc);
    if (sequence.version >= 2) {
      this.#kernels.sc_find_corrections(fc, ALONE, false);
      this.#kernels.sc_apply_corrections(fc, ALONE);
    }
    this.sideData = header.sideData;
    this.#references.length = header.layer;
    this.#references[header.layer] = { number: header.number, check, picture };
  }

  /** @param {SequenceHeader} sequence */
  #start(sequence) {
    this.#references = [];
    if (JSON.stringify(sequence) === JSON.stringify(this.#space?.sequence)) return;
    const dictionary = this.dictionaries.get(sequence.dictionary);
    if (!dictionary) throw new DecodeError(`the dictionary ${sequence.dictionary} is missing`);
    this.#space = new Workspace(this.#kernels, sequence, dictionary);
  }

  /** @param {{number: number, layer: number, distance: number}} header */
  #referenceOf({ number, layer, distance }) {
    const ahead = (number - (this.#references.at(-1)?.number ?? 0)) & 255;
    const found = this.#references.find((kept, n) =>
      n <= layer && kept?.number === ((number - distance) & 255)
    );
    if (!found || !ahead || ahead > distance) {
      throw new DecodeError(`packet ${number} is out of order`);
    }
    return found;
  }

  get #ready() {
    if (!this.#space) throw new DecodeError("the stream must start with a key frame");
    return this.#space;
  }

  get sequence() {
    return this.#ready.sequence;
  }

  get #lastPlanes() {
    const last = this.#references.at(-1);
    if (!last) throw new DecodeError("there is no picture");
    return this.#ready.planes(last.picture);
  }

  /** The last frame's Y, U and V, padded to whole blocks. Valid until the next call. */
  planes() {
    const { columns, rows } = this.#ready, memory = this.#ready.memory(0);
    return this.#lastPlanes.map((at, i) =>
      new Uint8Array(memory, at, (i ? 64 : 256) * columns * rows)
    );
  }

  /** A copy of the last frame as RGBA. */
  rgba() {
    const { weights, columns, rgba, sequence: { width, height } } = this.#ready;
    this.#kernels.sc_to_rgba(
      weights,
      ...this.#lastPlanes,
      16 * columns,
      8 * columns,
      width,
      height,
      rgba,
    );
    return new Uint8ClampedArray(this.#ready.memory(0), rgba, 4 * width * height).slice();
  }

  /**
   * A copy of the last frame's Block records, with their layout from kernels/common/types.h.
   * @returns {import("./overlay.js").Blocks}
   */
  blocks() {
    const { blocks, columns, rows } = this.#ready;
    const kernels = this.#kernels;
    const size = kernels.sc_block_size();
    const fields = ["vectors", "counts", "intra", "split", "large"];
    return {
      records: new Uint8Array(this.#ready.memory(0), blocks, size * columns * rows).slice(),
      size,
      offsets: Object.fromEntries(fields.map((name) => [name, kernels[`sc_block_${name}`]()])),
      columns,
    };
  }
}
