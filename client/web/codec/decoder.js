/** Packets to pictures, through the codec's own kernels compiled to WebAssembly. */

import { rgbWeights } from "./colour.js";
import { FORMATS } from "./formats.js";
import { crc32, DecodeError, parseHeader, parseSliceSizes, viewOf } from "./packet.js";
import { Workspace } from "./workspace.js";

/** @typedef {import("./packet.js").SequenceHeader} SequenceHeader */
/** @typedef {import("./dictionary.js").Dictionary} Dictionary */
/** @typedef {{check: number, microseconds: number}} Chain What a picture passes to the next. */

const FIRST_CHAIN = { check: 0, microseconds: 0 };

class DecoderWorkspace extends Workspace {
  weights = this.store(rgbWeights(this.sequence.colour));
  rgba = this.kernels.sc_allocate(4 * this.sequence.width * this.sequence.height);
  /** @type {Chain[]} By the driver's slot. */
  chains = [];
  /** @type {number | null} */
  lastSlot = null;
  hasScene = false;
}

/**
 * Returns what a scene and a stream must have in common.
 * @param {SequenceHeader} sequence
 */
function gridOf({ version, width, height, sliceRows }) {
  return [version, Math.ceil(width / 16), Math.ceil(height / 16), sliceRows].join();
}

export class Decoder {
  /** @type {Map<string, Dictionary>} */
  dictionaries = new Map();
  /**
   * The last frame's.
   * @type {import("./packet.js").SideData[]}
   */
  sideData = [];
  /** @type {number | null} The last frame's, in seconds. */
  timestamp = null;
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
    const reference = header.sequence ? FIRST_CHAIN : this.#begin(header);
    const check = crc32(data.subarray(0, -2), reference.check);
    if ((check & 0xffff) !== viewOf(data).getUint16(data.length - 2, true)) {
      throw new DecodeError("the packet's checksum is wrong");
    }
    if (header.sequence) {
      this.#start(header.sequence);
      if (header.fromScene && !this.#ready.hasScene) this.#loadScene(header.sequence);
      this.#begin(header);
    }
    this.#finish(data, header);
    this.sideData = header.sideData;
    const slot = this.#ready.lastSlot = this.#kernels.sc_recon_slot();
    const microseconds = header.elapsed === null ? 0 : reference.microseconds + header.elapsed;
    this.#ready.chains[slot] = { check, microseconds };
    this.timestamp = header.elapsed === null ? null : microseconds / 1e6;
  }

  /**
   * @param {Uint8Array} data
   * @param {ReturnType<typeof parseHeader>} header
   */
  #finish(data, header) {
    const { number, layer, distance, hasStepOffsets, sideData, fromScene } = header;
    const kernels = this.#kernels;
    const space = this.#ready;
    const { version, chromaOffset } = header.sequence ?? space.sequence;
    if (!kernels.sc_allows(hasStepOffsets, sideData.length, distance, fromScene)) {
      throw new DecodeError(`the packet's flags are not those of format ${version}`);
    }
    const [sizes, start] = parseSliceSizes(data, header.end, space.slices);
    const copy = kernels.sc_borrow(data.length);
    space.bytes(copy, data.length).set(data);
    space.sliceSizes.set(sizes);
    kernels.sc_set_slices(copy + start);
    const steps = [header.stepCode, chromaOffset, hasStepOffsets, fromScene];
    if (!kernels.sc_finish_decoding(space.stages, number, layer, ...steps)) {
      throw new DecodeError("the packet's symbols do not describe a frame");
    }
  }

  /**
   * Decodes the dictionary's scene in the stream's own workspace.
   * @param {SequenceHeader} sequence
   */
  #loadScene(sequence) {
    const { scene } = this.#dictionaryOf(sequence);
    const header = scene.length ? parseHeader(scene) : null;
    if (!header?.sequence || header.fromScene || gridOf(header.sequence) !== gridOf(sequence)) {
      throw new DecodeError("the key frame needs a scene of its size, and its dictionary has none");
    }
    this.#begin(header);
    this.#finish(scene, header);
    this.#kernels.sc_keep_as_scene();
    this.#ready.hasScene = true;
  }

  /** @param {SequenceHeader} sequence */
  #dictionaryOf({ dictionary: id, version }) {
    const dictionary = this.dictionaries.get(id);
    if (!dictionary) throw new DecodeError(`the dictionary ${id} is missing`);
    if (!dictionary.bankCounts.subarray(0, FORMATS[version]?.kinds).every(Boolean)) {
      throw new DecodeError(`the dictionary ${id} is too old for format ${version}`);
    }
    return dictionary;
  }

  /**
   * Returns the chain of the frame's reference.
   * @param {{number: number, layer: number, distance: number}} header
   */
  #begin({ number, layer, distance }) {
    const { stages, chains } = this.#ready;
    if (!this.#kernels.sc_begin_decoding(stages, number, layer, distance)) {
      throw new DecodeError(`packet ${number} is out of order`);
    }
    return chains[this.#kernels.sc_reference_slot()];
  }

  /** @param {SequenceHeader} sequence */
  #start(sequence) {
    const dictionary = this.#dictionaryOf(sequence);
    const isSame = JSON.stringify(sequence) === JSON.stringify(this.#space?.sequence);
    if (isSame && dictionary === this.#space?.dictionary) return;
    this.#space = null; // the new one takes its memory, and may fail to fit
    this.#space = new DecoderWorkspace(this.#kernels, sequence, dictionary);
  }

  /** Returns a copy of all its state, and its size. Each call of `restore` goes back to it. */
  snapshot() {
    const space = this.#ready;
    const { lastSlot, hasScene } = space;
    const chains = [...space.chains];
    const memory = new Uint8Array(this.#kernels.memory.buffer).slice();
    const restore = () => {
      new Uint8Array(this.#kernels.memory.buffer).set(memory);
      this.#space = Object.assign(space, { lastSlot, hasScene, chains: [...chains] });
    };
    return { restore, size: memory.length };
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
      backgroundVector: kernels.sc_background_vector(),
    };
  }
}
