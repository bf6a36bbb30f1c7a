/** Packets to pictures, through the codec's own kernels compiled to WebAssembly. */

import { rgbWeights } from "./colour.js";
import { crc32, DecodeError, parseHeader, sliceBounds, stepOf, viewOf } from "./packet.js";
import { ALONE, Workspace } from "./workspace.js";

/** @typedef {import("./packet.js").SequenceHeader} SequenceHeader */
/** @typedef {import("./dictionary.js").Dictionary} Dictionary */
/** @typedef {{number: number, check: number, picture: number}} Reference */

class DecoderWorkspace extends Workspace {
  weights = this.store(rgbWeights(this.sequence.colour));
  control = this.take(4 * (this.slices + 1));
  rgba = this.take(4 * this.sequence.width * this.sequence.height);
}

export class Decoder {
  /** @type {Map<string, Dictionary>} */
  dictionaries = new Map();
  /**
   * The last frame's.
   * @type {import("./packet.js").SideData[]}
   */
  sideData = [];
  /** @type {DecoderWorkspace | null} */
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
    const bounds = sliceBounds(data, header.end, space.slices);
    const picture = space.freePicture(this.#references);
    const memory = space.memory(data.length);
    new Uint8Array(memory, space.end).set(data);
    new Int32Array(memory, space.control).set(bounds);

    const steps = [0, sequence.chromaOffset].map((offset) => stepOf(header.stepCode + offset));
    const fc = space.context;
    this.#kernels.sc_set_frame(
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
    this.#space = new DecoderWorkspace(this.#kernels, sequence, dictionary);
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
