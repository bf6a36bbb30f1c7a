// What client/web/decoder.js needs besides the decoder: a Job that it can fill by calls.
#include "simd.h"

namespace {
Job job;
}

extern "C" u8 __heap_base;

// Where the memory that JavaScript lays out begins.
EXPORT u8* sc_heap() { return &__heap_base; }

EXPORT void sc_set_dictionary(const i16* atoms, const u16* cdfs, const u8* bank_counts) {
  job.atoms = atoms, job.cdfs = cdfs;
  for (int kind = 0, first = 0; kind < KINDS; first += bank_counts[kind++])
    job.first_bank[kind] = first, job.bank_count[kind] = bank_counts[kind];
}

// The bytes of scratch that sc_set_geometry needs.
EXPORT int sc_scratch_size(int columns, int rows) {
  return columns * rows * sizeof(Block) + columns * BLOCK_TERMS * sizeof(Term);
}

EXPORT void sc_set_geometry(int columns, int rows, int slice_rows, Block* scratch) {
  job.columns = columns, job.rows = rows, job.slice_rows = slice_rows;
  job.blocks = scratch, job.terms = reinterpret_cast<Term*>(scratch + columns * rows);
}

// A picture is its Y, U and V planes end to end.
EXPORT Job* sc_set_frame(int key, int luma_step, int chroma_step, u8* reference, u8* picture) {
  int blocks = job.columns * job.rows;
  job.key = key, job.luma.step = luma_step, job.chroma.step = chroma_step;
  job.reference = {reference, reference + 256 * blocks, reference + 320 * blocks};
  job.picture = {picture, picture + 256 * blocks, picture + 320 * blocks};
  return &job;
}
