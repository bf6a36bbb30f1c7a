// The encoder's stages. Any number of threads may call one with the same zeroed `ticket`;
// together they do the work once, and the result does not depend on how they split it.
#include "intra_prediction.h"
#include "row.h"
#include "syntax.h"
// The shared block code calls the functions above.
#include "../common/intra.h"
#include "../common/superblock.h"

namespace {

// Threads take rows in bands, so that they seldom share a cache line.
constexpr int BAND = 4;

template <class Body>
INLINE void share_rows(const FrameContext& fc, int* ticket, int band, Body body) {
  share(ticket, (fc.rows + band - 1) / band, [&](int item) {
    for (int row = item * band; row < min(item * band + band, fc.rows); row++) body(row);
  });
}

}  // namespace

EXPORT void sc_search(const FrameContext* fc, int* ticket, int parity) {
  SearchScratch space;
  share_rows(*fc, ticket, BAND, [&](int row) {
    for (int column = (row + parity) & 1; column < fc->columns; column += 2) {
      prefetch_below(*fc, fc->source.y, 16, column & ~1, row, 2);
      prefetch_below(*fc, fc->reference.y, 16, column & ~1, row + 1, 2);
      search_block(*fc, space, column, row, parity);
    }
  });
}

EXPORT void sc_refine_merge(const FrameContext* fc, int* ticket, int parity) {
  SearchScratch space;
  share_rows(*fc, ticket, BAND, [&](int row) {
    for (int column = (row + parity) & 1; column < fc->columns; column += 2)
      refine_merge_block(*fc, space, column, row);
  });
}

EXPORT void sc_merge_superblocks(const FrameContext* fc, int* ticket, int size, int parity) {
  SuperblockScratch space;
  share(ticket, (fc->rows + size - 1) / size, [&](int y) {
    for (int x = (y + parity) & 1; x * size < fc->columns; x += 2)
      merge_superblock(*fc, space, x * size, y * size, size);
  });
}

// Sets the gains from the sums, and clears those for the next frame.
EXPORT void sc_choose_gains(const FrameContext* fc) { choose_gains(*fc->filter); }

EXPORT void sc_code_inter(const FrameContext* fc, int* ticket) {
  BlockScratch space;
  IntraEdge edge;
  share_rows(*fc, ticket, BAND, [&](int row) {
    fc->cursors[row] = 0;
    for (int column = 0; column < fc->columns; column++) {
      prefetch_below(*fc, fc->source, column, row);
      prefetch_below(*fc, fc->reference, column, row + 1);
      prefetch_below(*fc, fc->recon, column, row);
      code_inter_block(*fc, space, edge, column, row);
    }
  });
}

EXPORT void sc_code_intra(const FrameContext* fc, int* ticket) {
  BlockScratch space;
  IntraScratch intra;
  share_rows(*fc, ticket, fc->slice_rows, [&](int row) {
    if (fc->key) fc->cursors[row] = 0;
    for (int column = 0; column < fc->columns; column++)
      if (fc->key || fc->blocks[row * fc->columns + column].cost)
        code_intra_block(*fc, space, intra, column, row);
  });
}

// Writes slice i at out + i * room, and its length to sizes[i]. `histogram` may be null.
EXPORT void sc_write(const FrameContext* fc, int* ticket, u8* out, i64 room, int* sizes,
                     u32* histogram) {
  share(ticket, (fc->rows + fc->slice_rows - 1) / fc->slice_rows, [&](int slice) {
    Writer writer(starting_cdfs(*fc, slice), out + slice * room, histogram);
    Syntax syntax(*fc, writer);
    if (!slice && fc->version > 1) syntax.filter_gains();
    int first = slice * fc->slice_rows;
    for (int row = first; row < min(first + fc->slice_rows, fc->rows); row++) syntax.row(row);
    sizes[slice] = writer.finish();
    keep_cdfs(*fc, slice, writer);
  });
}

// Pursuit alone, on `count` spectra of one kind. `levels` is (count, 64) and starts at zero.
EXPORT void sc_pursue(const FrameContext* fc, int* ticket, int kind, int count, const i16* spectra,
                      const u8* modes, u8* banks, i16* levels, Cost* costs) {
  constexpr int CHUNK = 256;
  PursuitScratch space;
  SparseCode code;
  const Quantiser& quantiser = kind == CHROMA ? fc->chroma : fc->luma;
  share(ticket, (count + CHUNK - 1) / CHUNK, [&](int chunk) {
    for (i64 i = chunk * CHUNK; i < min(chunk * CHUNK + CHUNK, count); i++) {
      costs[i] = pursue(*fc, quantiser, space, load<Coefficients>(spectra + i * ATOMS), kind,
                        modes[i], code);
      banks[i] = u8(code.bank);
      for (int t = 0; t < code.count; t++)
        levels[i * ATOMS + code.terms[t].atom] = code.terms[t].level;
    }
  });
}
