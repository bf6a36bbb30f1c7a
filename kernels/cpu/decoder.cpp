// The decoder's entry points, native and in WebAssembly. Any number of threads may call one
// with the same zeroed `ticket`; together they do the work once.
#include "deblock.h"
#include "direction.h"
#include "patch.h"
#include "syntax.h"
// The shared block code calls the functions above.
#include "../common/rebuild.h"

namespace {

#ifdef __wasm__
constexpr bool ONE_THREAD = true;
#else
constexpr bool ONE_THREAD = false;
#endif

int slice_count(const Job& job) { return (job.rows + job.slice_rows - 1) / job.slice_rows; }

bool is_copy(const Block& block) { return !load<u64>(block.counts) && !packed(block.vectors[0]); }

void copy_blocks(const Job& job, int column, int count, int row) {
  auto copy = [&](const u8* from, u8* to, int size) {
    long stride = job.columns * size, at = row * size * stride + column * size;
    for (int y = 0; y < size; y++, at += stride) {
      int x = 0;
#pragma nounroll
      for (; x + 32 <= count * size; x += 32)
        store(to + at + x, load<i16x16>(opaque(from) + at + x));
#pragma nounroll
      for (; x < count * size; x += 8) store(to + at + x, load<u64>(opaque(from) + at + x));
    }
  };
  copy(job.reference.y, job.picture.y, 16);
  copy(job.reference.u, job.picture.u, 8);
  copy(job.reference.v, job.picture.v, 8);
}

void rebuild_row(const Job& job, int row) {
  RebuildSpace space;
  const Block* blocks = job.blocks + row * job.columns;
  for (int column = 0; column < job.columns;) {
    int run = 0;
    while (column + run < job.columns && is_copy(blocks[column + run])) run++;
    if (run > 3) {
      copy_blocks(job, column, run, row);
      column += run;
    } else {
      for (int end = column + greater(run, 1); column < end; column++)
        rebuild_block(job, space, column, row);
    }
  }
}

// Deblocking follows one row behind, since intra prediction reads unfiltered pixels.
bool decode_slice(const Job& job, int slice, const u8* data, int size, bool pixels) {
  Reader reader(job.cdfs, data, size);
  if (!reader.starts_in_range()) return false;
  Syntax syntax(job, reader);
  Deblocker deblocker(job);
  int first = slice * job.slice_rows, end = lesser(first + job.slice_rows, job.rows);
  for (int row = first; row < end; row++) {
    // A rebuilt row's terms make way for the next row's.
    if (pixels || row == first)
      syntax.next_term = ONE_THREAD ? 0 : first * job.columns * BLOCK_TERMS;
    if (!syntax.row(row)) return false;
    if (!pixels) continue;
    rebuild_row(job, row);
    if (row > first) deblocker.row(row - 1, row - 1 > first);
  }
  if (pixels) deblocker.row(end - 1, end - 1 > first);
  return true;
}

}  // namespace

// Slice i is data[bounds[i]] up to data[bounds[i + 1]]. Fills the blocks and terms and, with
// `pixels`, the picture, all but the seams between slices. Returns 0 if a slice is malformed.
EXPORT int sc_decode(const Job* job, int* ticket, const u8* data, const int* bounds, int pixels) {
  bool sound = true;
  share(ticket, slice_count(*job), [&](int slice) {
    sound &=
        decode_slice(*job, slice, data + bounds[slice], bounds[slice + 1] - bounds[slice], pixels);
  });
  return sound;
}

// Deblocks all but the seams between slices.
EXPORT void sc_deblock(const Job* job, int* ticket) {
  Deblocker deblocker(*job);
  share(ticket, slice_count(*job), [&](int slice) {
    int first = slice * job->slice_rows;
    for (int row = first; row < lesser(first + job->slice_rows, job->rows); row++)
      deblocker.row(row, row > first);
  });
}

EXPORT void sc_join_slices(const Job* job) {
  Deblocker deblocker(*job);
  for (int row = job->slice_rows; row < job->rows; row += job->slice_rows) deblocker.top(row);
}
