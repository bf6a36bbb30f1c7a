/** Undoes zlib's deflate. */

/**
 * Throws if the result would be longer than `limit`.
 * @param {Uint8Array} bytes
 * @param {number} limit
 */
export async function inflate(bytes, limit) {
  const inflater = new DecompressionStream("deflate");
  const writer = inflater.writable.getWriter();
  writer.write(bytes.slice()).then(() => writer.close()).catch(() => {}); // reading fails too
  const reader = inflater.readable.getReader();
  const out = new Uint8Array(limit);
  for (let length = 0;;) {
    const { value } = await reader.read();
    if (!value) return out.subarray(0, length);
    out.set(value, length);
    length += value.length;
  }
}
