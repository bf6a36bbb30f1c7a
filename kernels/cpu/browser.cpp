// What client/web/workspace.js needs besides the kernels: a FrameContext that it can fill by calls.
#include "simd.h"
// The shared code needs the types above.
#include "../common/contexts.h"
#include "../common/formats.h"
#include "../common/steps.h"

namespace {
FrameContext fc;
FilterState filter;

int pixel_bytes() { return 384 * fc.columns * fc.rows; }
}  // namespace

extern "C" u8 __heap_base;

// Where the memory that JavaScript lays out begins.
EXPORT u8* sc_heap() { return &__heap_base; }

EXPORT FrameContext* sc_context() { return &fc; }

EXPORT void sc_set_dictionary(const i16* atoms, const u16* cdfs, const i16* filters,
                              const u8* bank_counts) {
  fc.atoms = atoms;
  fc.cdfs = cdfs;
  fc.filters = filters;
  fc.filter = &filter;
  for (int kind = 0, first = 0; kind < KINDS; first += bank_counts[kind++]) {
    fc.first_bank[kind] = first;
    fc.bank_count[kind] = bank_counts[kind];
  }
}

// The bytes of scratch that sc_set_geometry needs.
EXPORT int sc_scratch_size(int columns, int rows) {
  return columns * rows * (sizeof(Block) + 256) + columns * BLOCK_TERMS * sizeof(Term);
}

EXPORT void sc_set_geometry(int version, int columns, int rows, int slice_rows, Block* scratch) {
  fc.tools = tools_of(version);
  fc.columns = columns;
  fc.rows = rows;
  fc.slice_rows = slice_rows;
  fc.blocks = scratch;
  fc.corrections = reinterpret_cast<i8*>(scratch + columns * rows);
  fc.terms = reinterpret_cast<Term*>(fc.corrections + 256 * columns * rows);
}

// A picture is its Y, U and V planes end to end, and then the tables that each slice ended with.
EXPORT int sc_picture_size() {
  int slices = (fc.rows + fc.slice_rows - 1) / fc.slice_rows;
  return pixel_bytes() +
         (fc.tools & INHERITED_CDFS ? slices * CONTEXTS * SYMBOLS * sizeof(u16) : 0);
}

EXPORT void sc_set_frame(int key, int layer, int has_step_offsets, int luma_step, int chroma_step,
                         u8* reference, u8* picture) {
  int blocks = fc.columns * fc.rows;
  bool carries = fc.tools & INHERITED_CDFS;
  bool inherits = carries && !key && luma_step > MIN_STEP;
  fc.key = key;
  fc.layer = layer;
  fc.has_step_offsets = has_step_offsets;
  fc.inherited_cdfs = inherits ? reinterpret_cast<u16*>(reference + pixel_bytes()) : nullptr;
  fc.adapted_cdfs = carries ? reinterpret_cast<u16*>(picture + pixel_bytes()) : nullptr;
  fc.luma.step = luma_step;
  fc.chroma.step = chroma_step;
  fc.reference = {reference, reference + 256 * blocks, reference + 320 * blocks};
  fc.recon = {picture, picture + 256 * blocks, picture + 320 * blocks};
}

// Block's layout, for client/web/overlay.js.
EXPORT int sc_block_size() { return sizeof(Block); }
#define EXPORT_OFFSET(field) \
  EXPORT int sc_block_##field() { return __builtin_offsetof(Block, field); }
EXPORT_OFFSET(vectors)
EXPORT_OFFSET(counts)
EXPORT_OFFSET(intra)
EXPORT_OFFSET(split)
EXPORT_OFFSET(large)
