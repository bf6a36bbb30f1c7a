// COARSE_LAYER: a last, smooth correction of each plane, against blotches and drifting colours.
//
// A plane is tiled with patches of 64x64 of its own pixels. A patch is 8x8 cells, one for each 8x8
// pixels, and is a sparse code like any other. The cells are interpolated bilinearly, also from one
// patch to the next, so the layer has no edges. An error that is too faint for any block to code
// pays here if it is coherent over many.
//
// Rounding the sum to whole pixel values leaves contour lines, which would pile up from frame to
// frame. So a patch that has terms also debands its flat areas, before it rounds.
#pragma once
#include "coarse_filter.h"
#include "steps.h"

TABLE i8 NO_CELLS[CELLS] = {};

// One plane's patches, in raster order. Luma's come first, then U's and V's.
struct CoarsePlane {
  int plane;
  int width, height;  // in cells
  int columns, rows;  // in patches
  int first;

  INLINE CoarsePlane(const FrameContext& fc, int index) : plane(index) {
    auto patches = [](int cells) { return (cells + CELLS - 1) / CELLS; };
    width = fc.columns * (plane ? 1 : 2);
    height = fc.rows * (plane ? 1 : 2);
    columns = patches(width);
    rows = patches(height);
    first = plane ? patches(2 * fc.columns) * patches(2 * fc.rows) + (plane - 1) * count() : 0;
  }

  INLINE int count() const { return columns * rows; }
  INLINE int stride() const { return width * CELL; }

  INLINE u8* cell_in(const FrameBuffer& picture, int x, int y) const {
    u8* pixels = plane == 0 ? picture.y : plane == 1 ? picture.u : picture.v;
    return pixels + (i64(y) * stride() + x) * CELL;
  }
};

INLINE int coarse_patches(const FrameContext& fc) {
  CoarsePlane last(fc, 2);
  return last.first + last.count();
}

// A patch, by its number among all of the frame's.
struct CoarsePlace : CoarsePlane {
  int column, row;

  INLINE CoarsePlace(const FrameContext& fc, int index)
      : CoarsePlane(fc, (index >= CoarsePlane(fc, 1).first) + (index >= CoarsePlane(fc, 2).first)),
        column((index - first) % columns),
        row((index - first) / columns) {}
};

// Sets a patch's cells from its code. `samples` is scratch.
INLINE void reconstruct_cells(const FrameContext& fc, MotionScratch& s, BlockSamples& samples,
                              int index) {
  CoarsePatch& patch = fc.coarse[index];
  if (!patch.code.count) return;
  int step = offset_step(index < CoarsePlane(fc, 1).first ? fc.luma.step : fc.chroma.step,
                         patch.step_offset);
  fill_samples<CELLS * 16>(samples.at, FLAT);
  add_patch(s, bank_atoms(fc, COARSE, patch.code.bank), patch.code.terms, patch.code.count, step,
            false, samples.at);
  each(ATOMS, [&](int i) { patch.cells[i] = i8(samples.at[i / CELLS * 16 + i % CELLS] - FLAT); });
}

INLINE bool is_near_terms(const FrameContext& fc, const CoarsePlace& at) {
  int any = 0;
  for (int row = max(at.row - 1, 0); row < min(at.row + 2, at.rows); row++)
    for (int column = max(at.column - 1, 0); column < min(at.column + 2, at.columns); column++)
      any |= fc.coarse[at.first + row * at.columns + column].code.count;
  return any;
}

// The plane's outermost cells go on for ever.
INLINE void load_window(const FrameContext& fc, const CoarsePlace& at, CoarseWindow& window) {
  int left = at.column * CELLS;
  int width = min(at.width - left, CELLS);
  each(WINDOW_CELLS, [&](int i) {
    u32 y = clamp(at.row * CELLS + i - 1, 0, at.height - 1);
    const CoarsePatch* patches = fc.coarse + at.first + y / CELLS * at.columns;
    auto cells = [&](u32 x) {
      const CoarsePatch& patch = patches[x / CELLS];
      return patch.code.count ? patch.cells + y % CELLS * CELLS + x % CELLS : NO_CELLS;
    };
    i8* line = window.cells + i * WINDOW_CELLS;
    const i8* __restrict own = cells(left);
#pragma unroll
    for (int x = 0; x < CELLS; x++) line[1 + x] = own[x];
    line[0] = *cells(max(left - 1, 0));
    line[width + 1] = line[CELLS + 1] = *cells(min(left + width, at.width - 1));
  });
}

// Adds the layer to one patch's pixels, in two passes over the frame. Debanding reads beyond the
// patch, so the first pass leaves its results in scratch, and only the last changes the picture.
INLINE void add_coarse_patch(const FrameContext& fc, CoarseWindow& window, int index,
                             bool is_last_pass) {
  bool has_terms = fc.coarse[index].code.count;
  if (!has_terms && !is_last_pass) return;
  CoarsePlace at(fc, index);
  if (!has_terms && !is_near_terms(fc, at)) return;
  int left = at.column * CELLS, top = at.row * CELLS;
  CoarseArea area{at.cell_in(fc.recon, 0, 0),
                  at.stride(),
                  at.height * CELL,
                  left * CELL,
                  top * CELL,
                  min(at.width - left, CELLS) * CELL,
                  min(at.height - top, CELLS) * CELL};
  u8* scratch = reinterpret_cast<u8*>(fc.corrections) + i64(index) * COARSE_SIDE * COARSE_SIDE;
  if (has_terms && is_last_pass) return store_area(scratch, area);
  load_window(fc, at, window);
  if (has_terms)
    add_and_deband(window, area, deband_limit(at.plane ? fc.chroma.step : fc.luma.step), scratch);
  else
    add_in_place(window, area);
}
