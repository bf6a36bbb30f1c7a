/** Writes the part of msgpack that the protocol uses, and reads all of it. */

/** @typedef {Record<string, any>} Message */

/**
 * @param {unknown} message
 * @returns {Uint8Array<ArrayBuffer>}
 */
export function pack(message) {
  /** @type {ArrayLike<number>[]} */
  const parts = [];
  /**
   * @param {number} tag
   * @param {number} n
   */
  const counted = (tag, n) => parts.push([tag, n >>> 24, n >>> 16, n >>> 8, n]);

  /** @param {unknown} value */
  function add(value) {
    if (value === null || value === undefined) parts.push([0xc0]);
    else if (typeof value === "boolean") parts.push([value ? 0xc3 : 0xc2]);
    else if (typeof value === "number" && value === value >>> 0) counted(0xce, value);
    else if (typeof value === "number" && value === (value | 0)) counted(0xd2, value);
    else if (typeof value === "number") {
      const view = new DataView(new ArrayBuffer(8));
      view.setFloat64(0, value);
      parts.push([0xcb], new Uint8Array(view.buffer));
    } else if (typeof value === "string" || value instanceof Uint8Array) {
      const bytes = typeof value === "string" ? new TextEncoder().encode(value) : value;
      if (bytes !== value && bytes.length < 32) parts.push([0xa0 + bytes.length]);
      else counted(bytes === value ? 0xc6 : 0xdb, bytes.length);
      parts.push(bytes);
    } else if (typeof value !== "object") {
      throw new TypeError(`a ${typeof value} cannot be sent`);
    } else if (Symbol.iterator in value) {
      const items = [.../** @type {Iterable<unknown>} */ (value)];
      counted(0xdd, items.length);
      items.forEach(add);
    } else {
      counted(0xdf, Object.keys(value).length);
      Object.entries(value).flat().forEach(add);
    }
  }

  add(message);
  const out = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  parts.reduce((at, part) => (out.set(part, at), at + part.length), 0);
  return out;
}

/**
 * @param {ArrayBuffer} buffer
 * @returns {Message}
 */
export function unpack(buffer) {
  const view = new DataView(buffer);
  let at = 0;
  /** @param {number} length */
  const bytes = (length) => new Uint8Array(buffer, (at += length) - length, length);
  /** @param {number} size */
  const unsigned = (size) => bytes(size).reduce((sum, byte) => sum * 256 + byte, 0);
  /** @param {number} length */
  const text = (length) => new TextDecoder().decode(bytes(length));
  /**
   * @param {number} length
   * @returns {any[]}
   */
  const list = (length) => Array.from({ length }, next);
  /**
   * @param {number} length
   * @returns {Message}
   */
  const map = (length) => {
    const entries = Array.from({ length }, () => [next(), next()]);
    return Object.fromEntries(entries.filter(([key]) => typeof key === "string"));
  };
  /** @param {number} size */
  const signed = (size) => {
    const value = bytes(size).reduce((sum, byte) => sum << 8n | BigInt(byte), 0n);
    return Number(BigInt.asIntN(8 * size, value));
  };
  /** @param {number} length */
  const extension = (length) => ({ code: signed(1), data: bytes(length) });

  /** @returns {any} */
  function next() {
    const tag = unsigned(1);
    if (tag < 0x80) return tag;
    if (tag < 0x90) return map(tag & 15);
    if (tag < 0xa0) return list(tag & 15);
    if (tag < 0xc0) return text(tag & 31);
    if (tag === 0xc0) return null;
    if (tag === 0xc1) throw new Error("the message is not msgpack");
    if (tag <= 0xc3) return tag === 0xc3;
    if (tag <= 0xc6) return bytes(unsigned(1 << (tag - 0xc4)));
    if (tag <= 0xc9) return extension(unsigned(1 << (tag - 0xc7)));
    if (tag === 0xca) return view.getFloat32(bytes(4).byteOffset);
    if (tag === 0xcb) return view.getFloat64(bytes(8).byteOffset);
    if (tag <= 0xcf) return unsigned(1 << (tag - 0xcc));
    if (tag <= 0xd3) return signed(1 << (tag - 0xd0));
    if (tag <= 0xd8) return extension(1 << (tag - 0xd4));
    if (tag <= 0xdb) return text(unsigned(1 << (tag - 0xd9)));
    if (tag <= 0xdd) return list(unsigned(2 << (tag - 0xdc)));
    if (tag <= 0xdf) return map(unsigned(2 << (tag - 0xde)));
    return tag - 256;
  }

  return next();
}
