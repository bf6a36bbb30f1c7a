// What client/web needs besides the frame driver: a stream's memory, laid out by calls.
#include "browser.h"

#include "coarse.h"
// The shared code calls the functions above.
#include "../common/coarse.h"

extern "C" u8 __heap_base;

// Forgets the last stream, and all that was allocated.
EXPORT void sc_reset() {
  stages = {};
  arena = {reinterpret_cast<u64>(&__heap_base)};
}

EXPORT u8* sc_allocate(int size) { return allocate<u8>(size); }

// Returns room that lasts until the next allocation, or the next call.
EXPORT u8* sc_borrow(int size) {
  grow_memory(arena.end + size);
  return reinterpret_cast<u8*>(arena.end);
}

EXPORT Stages* sc_start_stream(int version, int columns, int rows, int slice_rows, const i16* atoms,
                               const u16* cdfs, const i16* filters, const u8* bank_counts) {
  FrameContext& fc = stages.fc;
  stages.runner = sc_run_decoder_stage;
  fc.tools = stages.tools = tools_of(version);
  fc.columns = stages.columns = columns;
  fc.rows = stages.rows = rows;
  fc.slice_rows = stages.slice_rows = slice_rows;
  fc.atoms = atoms;
  fc.cdfs = cdfs;
  fc.filters = filters;
  for (int kind = 0, first = 0; kind < KINDS; first += bank_counts[kind++]) {
    fc.first_bank[kind] = first;
    fc.bank_count[kind] = bank_counts[kind];
  }
  fc.filter = allocate<FilterState>(1);
  fc.blocks = allocate<Block>(stages.blocks());
  fc.coarse = allocate<CoarsePatch>(coarse_patches(fc));
  fc.corrections = allocate<i8>(coarse_patches(fc) * COARSE_SIDE * COARSE_SIDE);
  fc.terms = allocate<Term>(columns * BLOCK_TERMS);
  for (int slot = 0; slot < (fc.tools & LONG_TERM_REFERENCE ? SCENE_SLOT : SLOTS); slot++)
    stages.pictures[slot] = allocate<u8>(384 * stages.blocks());
  if (fc.tools & INHERITED_CDFS)
    stages.cdfs = allocate<u16>(SLOTS * stages.slices() * CONTEXTS * SYMBOLS);
  stages.slice_sizes = allocate<int>(stages.slices());
  return &stages;
}

// Returns whether the stream's format has the tools that a packet's header uses.
EXPORT int sc_allows(int has_step_offsets, int has_side_data, int distance, int from_scene) {
  int used = (has_step_offsets ? STEP_OFFSETS : 0) | (has_side_data ? SIDE_DATA : 0) |
             (distance == 3 ? ANY_DISTANCE : 0) | (from_scene ? STORED_SCENE : 0);
  return !(used & ~stages.tools);
}

// Makes the last frame the dictionary's scene.
EXPORT void sc_keep_as_scene() {
  stages.pictures[SCENE_SLOT] = allocate<u8>(384 * stages.blocks());
  __builtin_memcpy(stages.pictures[SCENE_SLOT], stages.pictures[stages.recon],
                   384 * stages.blocks());
}

EXPORT int sc_reference_slot() { return stages.reference; }
EXPORT int sc_recon_slot() { return stages.recon; }
EXPORT u8* sc_picture(int slot) { return stages.pictures[slot]; }
EXPORT int* sc_slice_sizes() { return stages.slice_sizes; }
EXPORT void sc_set_slices(u8* data) { stages.slice_data = data; }

// The blocks and their layout, for the overlay.
EXPORT Block* sc_blocks() { return stages.fc.blocks; }
EXPORT int sc_background_vector() { return packed(background_vector()); }
EXPORT int sc_block_size() { return sizeof(Block); }
#define EXPORT_OFFSET(field) \
  EXPORT int sc_block_##field() { return __builtin_offsetof(Block, field); }
EXPORT_OFFSET(vectors)
EXPORT_OFFSET(counts)
EXPORT_OFFSET(intra)
EXPORT_OFFSET(split)
EXPORT_OFFSET(large)
