// The encoder's stages. Any number of threads may call one with the same zeroed `ticket`;
// together they do the work once, and the result does not depend on how they split it.
#include "direction.h"
#include "row.h"
#include "syntax.h"
// The shared block code calls the functions above.
#include "../common/intra.h"

namespace {

// Threads take rows in bands, so that they seldom share a cache line.
constexpr int BAND = 4;

template <class Body>
INLINE void share_rows(const Job& job, int* ticket, int band, Body body) {
  share(ticket, (job.rows + band - 1) / band, [&](int item) {
    for (int row = item * band; row < lesser(item * band + band, job.rows); row++) body(row);
  });
}

}  // namespace

EXPORT void sc_search(const Job* job, int* ticket, int colour) {
  SearchSpace space;
  share_rows(*job, ticket, BAND, [&](int row) {
    for (int column = (row + colour) & 1; column < job->columns; column += 2) {
      prefetch_below(*job, job->source.y, 16, column & ~1, row, 2);
      prefetch_below(*job, job->reference.y, 16, column & ~1, row + 1, 2);
      search_block(*job, space, column, row);
    }
  });
}

EXPORT void sc_settle(const Job* job, int* ticket, int colour) {
  SearchSpace space;
  share_rows(*job, ticket, BAND, [&](int row) {
    for (int column = (row + colour) & 1; column < job->columns; column += 2)
      settle_block(*job, space, column, row);
  });
}

EXPORT void sc_code_inter(const Job* job, int* ticket) {
  BlockSpace space;
  Edge edge;
  share_rows(*job, ticket, BAND, [&](int row) {
    job->cursors[row] = 0;
    for (int column = 0; column < job->columns; column++) {
      prefetch_below(*job, job->source, column, row);
      prefetch_below(*job, job->reference, column, row + 1);
      prefetch_below(*job, job->picture, column, row);
      code_inter_block(*job, space, edge, column, row);
    }
  });
}

EXPORT void sc_code_intra(const Job* job, int* ticket) {
  BlockSpace space;
  IntraSpace intra;
  share_rows(*job, ticket, job->slice_rows, [&](int row) {
    if (job->key) job->cursors[row] = 0;
    for (int column = 0; column < job->columns; column++)
      if (job->key || job->blocks[row * job->columns + column].cost)
        code_intra_block(*job, space, intra, column, row);
  });
}

// Writes slice i at out + i * room, and its length to sizes[i]. `histogram` may be null.
EXPORT void sc_write(const Job* job, int* ticket, u8* out, i64 room, int* sizes, u32* histogram) {
  share(ticket, (job->rows + job->slice_rows - 1) / job->slice_rows, [&](int slice) {
    Writer writer(job->cdfs, out + slice * room, histogram);
    Syntax syntax(*job, writer);
    int first = slice * job->slice_rows;
    for (int row = first; row < lesser(first + job->slice_rows, job->rows); row++) syntax.row(row);
    sizes[slice] = writer.finish();
  });
}

// Pursuit alone, on `count` spectra of one kind. `levels` is (count, 64) and starts at zero.
EXPORT void sc_pursue(const Job* job, int* ticket, int kind, int count, const i16* spectra,
                      const u8* modes, u8* banks, i16* levels, Cost* costs) {
  constexpr int CHUNK = 256;
  PursuitSpace space;
  Code code;
  share(ticket, (count + CHUNK - 1) / CHUNK, [&](int chunk) {
    for (i64 i = chunk * CHUNK; i < lesser(chunk * CHUNK + CHUNK, count); i++) {
      costs[i] = pursue(*job, space, load<Spectrum>(spectra + i * ATOMS), kind, modes[i], code);
      banks[i] = u8(code.bank);
      for (int t = 0; t < code.count; t++)
        levels[i * ATOMS + code.terms[t].atom] = code.terms[t].level;
    }
  });
}
