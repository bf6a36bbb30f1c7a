/** Draws how a frame was coded: atoms per patch as a tint, motion as lines. */

/**
 * @typedef {object} Blocks
 * @property {Uint8Array} records
 * @property {number} size Bytes per record.
 * @property {Record<string, number>} offsets Of a record's fields, by name.
 * @property {number} columns
 * @property {number} backgroundVector As one word. It names a picture, and is no motion.
 */

const INTRA_TINT = "244 114 182";
const INTER_TINT = "255 196 64";
const MOTION_COLOUR = "#5eead4";

/**
 * @param {CanvasRenderingContext2D} context
 * @param {Blocks} blocks
 */
export function drawOverlay(context, { records, size, offsets, columns, backgroundVector }) {
  context.beginPath();
  for (let index = 0; index * size < records.length; index++) {
    const block = new DataView(records.buffer, index * size, size);
    const patchSize = block.getUint8(offsets.large) ? 16 : 8;
    const split = block.getUint8(offsets.split);
    const tint = block.getUint8(offsets.intra) ? INTRA_TINT : INTER_TINT;
    for (let quarter = 0; quarter < 4; quarter++) {
      const x = index % columns * 16 + (quarter & 1) * 8;
      const y = Math.floor(index / columns) * 16 + (quarter >> 1) * 8;
      const atoms = block.getUint8(offsets.counts + quarter);
      if (atoms) {
        context.fillStyle = `rgb(${tint} / ${Math.min(0.25 + atoms / 16, 0.85)})`;
        context.fillRect(x, y, patchSize - 1, patchSize - 1);
      }
      // Vectors are in quarter pixels.
      const dx = block.getInt16(offsets.vectors + 4 * quarter, true) / 4;
      const dy = block.getInt16(offsets.vectors + 4 * quarter + 2, true) / 4;
      const isBackground = block.getInt32(offsets.vectors + 4 * quarter, true) === backgroundVector;
      if ((dx || dy) && !isBackground && (split || !quarter)) {
        const centre = split ? 4 : 8;
        context.moveTo(x + centre, y + centre);
        context.lineTo(x + centre + dx, y + centre + dy);
      }
    }
  }
  context.strokeStyle = MOTION_COLOUR;
  context.stroke();
}
