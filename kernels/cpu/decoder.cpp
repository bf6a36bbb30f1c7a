// The decoder's entry points, native and in WebAssembly. Any number of threads may call one
// as a Team; together they do the work once.
#include "deblock.h"
#include "intra_prediction.h"
#include "loop_filter.h"
#include "patch.h"
#include "syntax.h"
#include "team.h"
// The shared block code calls the functions above.
#include "../common/reconstruct.h"

namespace {

#ifdef __wasm__
constexpr bool ONE_THREAD = true;
#else
constexpr bool ONE_THREAD = false;
#endif

int slice_count(const FrameContext& fc) { return (fc.rows + fc.slice_rows - 1) / fc.slice_rows; }

bool is_copy(const Block& block) { return !load<u64>(block.counts) && !packed(block.vectors[0]); }

void reconstruct_row(const FrameContext& fc, int row) {
  ReconstructScratch space;
  const Block* blocks = fc.blocks + row * fc.columns;
  for (int column = 0; column < fc.columns;) {
    int run = 0;
    while (column + run < fc.columns && is_copy(blocks[column + run])) run++;
    if (run > 3) {
      copy_blocks(fc, column, run, row);
      column += run;
    } else {
      for (int end = column + max(run, 1); column < end; column++)
        reconstruct_block(fc, space, column, row);
    }
  }
}

// Deblocking follows one row behind, since intra prediction reads unfiltered pixels.
bool decode_slice(const FrameContext& fc, int slice, const u8* data, int size, bool pixels) {
  Cdfs spare;
  Reader reader(starting_cdfs(fc, slice, spare), data, size);
  if (!reader.starts_in_range()) return false;
  Syntax syntax(fc, reader);
  if (!slice && fc.tools & LOOP_FILTER && !syntax.filter_gains()) return false;
  Deblocker deblocker(fc);
  int first = slice * fc.slice_rows;
  int end = min(first + fc.slice_rows, fc.rows);
  for (int row = first; row < end; row++) {
    // A reconstructed row's terms make way for the next row's.
    if (pixels || row == first)
      syntax.next_term = ONE_THREAD ? 0 : first * fc.columns * BLOCK_TERMS;
    if (!syntax.row(row)) return false;
    if (!pixels) continue;
    reconstruct_row(fc, row);
    if (row > first) deblocker.row(row - 1, row - 1 > first);
  }
  if (pixels) deblocker.row(end - 1, end - 1 > first);
  return true;
}

}  // namespace

// Slice i is data[bounds[i]] up to data[bounds[i + 1]]. Fills the blocks and terms and, with
// `pixels`, the picture, all but the edges between slices. Returns 0 if a slice is malformed.
EXPORT int sc_decode(const FrameContext* fc, const Team* team, const u8* data, const int* bounds,
                     int pixels) {
  bool sound = true;
  share(team, slice_count(*fc), [&](int slice) {
    sound &=
        decode_slice(*fc, slice, data + bounds[slice], bounds[slice + 1] - bounds[slice], pixels);
  });
  return sound;
}

// Deblocks all but the edges between slices.
EXPORT void sc_deblock(const FrameContext* fc, const Team* team) {
  Deblocker deblocker(*fc);
  share(team, slice_count(*fc), [&](int slice) {
    int first = slice * fc->slice_rows;
    for (int row = first; row < min(first + fc->slice_rows, fc->rows); row++)
      deblocker.row(row, row > first);
  });
}

EXPORT void sc_deblock_slice_edges(const FrameContext* fc) {
  Deblocker deblocker(*fc);
  for (int row = fc->slice_rows; row < fc->rows; row += fc->slice_rows) deblocker.top(row);
}

// The loop filter's first pass. An encoder, which is `measuring`, also sums what sets the gains.
EXPORT void sc_find_corrections(const FrameContext* fc, const Team* team, int measuring) {
  MotionScratch scratch;
  i64 sums[FILTER_GROUPS][2] = {};
  share(team, fc->rows, [&](int row) {
    for (int column = 0, index = row * fc->columns; column < fc->columns; column++, index++) {
      int group = filter_group(fc->blocks[index]);
      if (!needs_corrections(*fc, group, measuring)) continue;
      i8* corrections = fc->corrections + 256L * index;
      find_corrections(*fc, scratch, column, row, group, corrections);
      if (measuring) measure_corrections(*fc, column, row, corrections, sums[group]);
    }
  });
  for (int i = 0; i < 2 * FILTER_GROUPS; i++)
    __atomic_fetch_add(&fc->filter->sums[i / 2][i % 2], sums[i / 2][i % 2], __ATOMIC_RELAXED);
}

EXPORT void sc_apply_corrections(const FrameContext* fc, const Team* team) {
  share(team, fc->rows, [&](int row) {
    for (int column = 0, index = row * fc->columns; column < fc->columns; column++, index++) {
      int group = filter_group(fc->blocks[index]);
      if (needs_corrections(*fc, group, false))
        apply_corrections(*fc, column, row, fc->corrections + 256L * index,
                          fc->filter->gains[group]);
    }
  });
}
