/** Packets to pictures, through the codec's own kernels compiled to WebAssembly. */

import { rgbWeights } from "./colour.js";
import { crc32, DecodeError, parseHeader, parseSliceSizes, viewOf } from "./packet.js";
import { Workspace } from "./workspace.js";

/** @typedef {import("./packet.js").SequenceHeader} SequenceHeader */
/** @typedef {import("./dictionary.js").Dictionary} Dictionary */
class DecoderWorkspace extends Workspace {
  weights = this.store(rgbWeights(this.sequence.colour));
  rgba = this.kernels.sc_allocate(4 * this.sequence.width * this.sequence.height);
  /** @type {number[]} Each picture's checksum, by the driver's slot. */
  checks = [];
  /** @type {number | null} */
  lastSlot = null;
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
    const header = parseHeader(data);
    const { number, layer, distance, hasStepOffsets, sideData } = header;
    const kernels = this.#kernels;
    const check = crc32(data.subarray(0, -2), header.sequence ? 0 : this.#begin(header));
    if ((check & 0xffff) !== viewOf(data).getUint16(data.length - 2, true)) {
      throw new DecodeError("the packet's checksum is wrong");
    }
    if (header.sequence) {
      this.#start(header.sequence);
      this.#begin(header);
    }
    const space = this.#ready;
    const { version, chromaOffset } = space.sequence;
    if (!kernels.sc_allows(hasStepOffsets, sideData.length, distance)) {
      throw new DecodeError(`the packet's flags are not those of format ${version}`);
    }
    const [sizes, start] = parseSliceSizes(data, header.end, space.slices);
    const copy = kernels.sc_borrow(data.length);
    space.bytes(copy, data.length).set(data);
    space.sliceSizes.set(sizes);
    kernels.sc_set_slices(copy + start);
    const steps = [header.stepCode, chromaOffset, hasStepOffsets];
    if (!kernels.sc_finish_decoding(space.stages, number, layer, ...steps)) {
      throw new DecodeError("the packet's symbols do not describe a frame");
    }
    this.sideData = sideData;
    const slot = space.lastSlot = kernels.sc_recon_slot();
    space.checks[slot] = check;
  }

  /**
   * Returns the checksum of the frame's reference.
   * @param {{number: number, layer: number, distance: number}} header
   */
  #begin({ number, layer, distance }) {
    const { stages, checks } = this.#ready;
    if (!this.#kernels.sc_begin_decoding(stages, number, layer, distance)) {
      throw new DecodeError(`packet ${number} is out of order`);
    }
    return checks[this.#kernels.sc_reference_slot()];
  }

  /** @param {SequenceHeader} sequence */
  #start(sequence) {
    if (JSON.stringify(sequence) === JSON.stringify(this.#space?.sequence)) return;
    const dictionary = this.dictionaries.get(sequence.dictionary);
    if (!dictionary) throw new DecodeError(`the dictionary ${sequence.dictionary} is missing`);
    this.#space = null; // the new one takes its memory, and may fail to fit
    this.#space = new DecoderWorkspace(this.#kernels, sequence, dictionary);
  }

  get #ready() {
    if (!this.#space) throw new DecodeError("the stream must start with a key frame");
    return this.#space;
  }

  get sequence() {
    return this.#ready.sequence;
  }

  get #lastPlanes() {
    const { lastSlot } = this.#ready;
    if (lastSlot === null) throw new DecodeError("there is no picture");
    return this.#ready.planes(this.#kernels.sc_picture(lastSlot));
  }

  /** Returns the last frame's Y, U and V, padded to whole blocks. They last until the next call. */
  planes() {
    const { columns, rows } = this.#ready;
    return this.#lastPlanes.map((at, i) => this.#ready.bytes(at, (i ? 64 : 256) * columns * rows));
  }

  /** Returns a copy of the last frame as RGBA. */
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
    return new Uint8ClampedArray(this.#ready.bytes(rgba, 4 * width * height).slice().buffer);
  }

  /**
   * Returns a copy of the last frame's Block records, with their layout from kernels/common/types.h.
   * @returns {import("../player/overlay.js").Blocks}
   */
  blocks() {
    const { columns, rows } = this.#ready;
    const kernels = this.#kernels;
    const size = kernels.sc_block_size();
    const fields = ["vectors", "counts", "intra", "split", "large"];
    return {
      records: this.#ready.bytes(kernels.sc_blocks(), size * columns * rows).slice(),
      size,
      offsets: Object.fromEntries(fields.map((name) => [name, kernels[`sc_block_${name}`]()])),
      columns,
    };
  }
}
