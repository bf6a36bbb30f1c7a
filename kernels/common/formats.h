// The coding tools, and the one table of which version of the format has which. All other code
// asks for a tool.
#pragma once
#include "types.h"

enum Tool {
  SOFT_LUMA_TAPS = 1,   // bases.h
  BILINEAR_CHROMA = 2,  // bases.h
  STEP_OFFSETS = 4,     // steps.h
  LOOP_FILTER = 8,      // loop_filter.h
  INHERITED_CDFS = 16,  // a slice starts from the tables that its reference's ended with
  ANY_DISTANCE = 32,    // a reference may be 3 frames back, so any frame can join the base layer
  SIDE_DATA = 64,
  LIGHT_COMPENSATION = 128,    // light.h
  QUADTREE = 256,              // cpu/quadtree.h
  COARSE_LAYER = 512,          // coarse.h
  LONG_TERM_REFERENCE = 1024,  // background.h
  GENTLE_DEBLOCKING = 2048,    // deblock_filter.h
  STORED_SCENE = 4096,         // a key frame may be predicted from a picture in the dictionary
  INTRA_TILES = 8192,          // see below
};

CONSTEXPR int tools_of(int version) {
  constexpr int SECOND = SOFT_LUMA_TAPS | BILINEAR_CHROMA | STEP_OFFSETS | LOOP_FILTER |
                         INHERITED_CDFS | ANY_DISTANCE | SIDE_DATA;
  constexpr int THIRD = SECOND | LIGHT_COMPENSATION | QUADTREE | COARSE_LAYER |
                        LONG_TERM_REFERENCE | GENTLE_DEBLOCKING | STORED_SCENE | INTRA_TILES;
  constexpr int TOOLS[] = {0, SECOND, THIRD};
  return TOOLS[version - 1];
}

// With INTRA_TILES no intra prediction crosses a multiple of so many blocks, so the tiles of a row
// are coded side by side. That shortens the chain of dependent blocks from 152 to 72 at 1080p.
constexpr int TILE_COLUMNS = 40;

INLINE int tile_columns(const FrameContext& fc) {
  return fc.tools & INTRA_TILES ? TILE_COLUMNS : fc.columns;
}

INLINE int tile_count(const FrameContext& fc) { return (fc.columns - 1) / tile_columns(fc) + 1; }

INLINE bool starts_tile(const FrameContext& fc, int column) {
  return !column || column == fc.columns || (fc.tools & INTRA_TILES && column % TILE_COLUMNS == 0);
}
