/** Draws how a frame was coded: atoms per patch as a tint, motion as lines. */

import { BLOCK_BYTES } from "./decoder.js";

const COUNTS = 24, INTRA = 30, SPLIT = 31, LARGE = 38;

/**
 * @param {CanvasRenderingContext2D} context
 * @param {Uint8Array} blocks
 * @param {number} columns
 */
export function drawOverlay(context, blocks, columns) {
  const vectors = new Int16Array(blocks.buffer);
  context.beginPath();
  for (let at = 0, index = 0; at < blocks.length; at += BLOCK_BYTES, index++) {
    const left = index % columns * 16, top = Math.floor(index / columns) * 16;
    for (let quarter = 0; quarter < 4; quarter++) {
      const x = left + (quarter & 1) * 8, y = top + (quarter >> 1) * 8;
      const atoms = blocks[at + COUNTS + quarter], size = blocks[at + LARGE] ? 16 : 8;
      if (atoms) {
        const colour = blocks[at + INTRA] ? "244 114 182" : "255 196 64";
        context.fillStyle = `rgb(${colour} / ${Math.min(0.25 + atoms / 16, 0.85)})`;
        context.fillRect(x, y, size - 1, size - 1);
      }
      const dx = vectors[at / 2 + 2 * quarter] / 4, dy = vectors[at / 2 + 2 * quarter + 1] / 4;
      const centre = blocks[at + SPLIT] ? 4 : 8;
      if ((dx || dy) && (centre === 4 || !quarter)) {
        context.moveTo(x + centre, y + centre);
        context.lineTo(x + centre + dx, y + centre + dy);
      }
    }
  }
  context.strokeStyle = "#5eead4";
  context.stroke();
}
