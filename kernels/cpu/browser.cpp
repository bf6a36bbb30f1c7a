// What client/web/decoder.js needs besides the decoder: a FrameContext that it can fill by calls.
#include "simd.h"

namespace {
FrameContext fc;
}

extern "C" u8 __heap_base;

// Where the memory that JavaScript lays out begins.
EXPORT u8* sc_heap() { return &__heap_base; }

EXPORT void sc_set_dictionary(const i16* atoms, const u16* cdfs, const u8* bank_counts) {
  fc.atoms = atoms;
  fc.cdfs = cdfs;
  for (int kind = 0, first = 0; kind < KINDS; first += bank_counts[kind++]) {
    fc.first_bank[kind] = first;
    fc.bank_count[kind] = bank_counts[kind];
  }
}

// The bytes of scratch that sc_set_geometry needs.
EXPORT int sc_scratch_size(int columns, int rows) {
  return columns * rows * sizeof(Block) + columns * BLOCK_TERMS * sizeof(Term);
}

EXPORT void sc_set_geometry(int version, int columns, int rows, int slice_rows, Block* scratch) {
  fc.version = version;
  fc.columns = columns;
  fc.rows = rows;
  fc.slice_rows = slice_rows;
  fc.blocks = scratch;
  fc.terms = reinterpret_cast<Term*>(scratch + columns * rows);
}

// A picture is its Y, U and V planes end to end.
EXPORT FrameContext* sc_set_frame(int key, int luma_step, int chroma_step, u8* reference,
                                  u8* picture) {
  int blocks = fc.columns * fc.rows;
  fc.key = key;
  fc.luma.step = luma_step;
  fc.chroma.step = chroma_step;
  fc.reference = {reference, reference + 256 * blocks, reference + 320 * blocks};
  fc.recon = {picture, picture + 256 * blocks, picture + 320 * blocks};
  return &fc;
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
