// The decoder's entry points, native and in WebAssembly. Any number of threads may call one
// with the same zeroed `ticket`; together they do the work once.
#include "deblock.h"
#include "intra_prediction.h"
#include "loop_filter.h"
#include "patch.h"
#include "syntax.h"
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

void copy_blocks(const FrameContext& fc, int column, int count, int row) {
  auto copy = [&](const u8* from, u8* to, int size) {
    long stride = fc.columns * size;
    long at = row * size * stride + column * size;
    for (int y = 0; y < size; y++, at += stride) {
      int x = 0;
#pragma nounroll
      for (; x + 32 <= count * size; x += 32)
        store(to + at + x, load<i16x16>(opaque(from) + at + x));
#pragma nounroll
      for (; x < count * size; x += 8) store(to + at + x, load<u64>(opaque(from) + at + x));
    }
  };
  copy(fc.reference.y, fc.recon.y, 16);
  copy(fc.reference.u, fc.recon.u, 8);
  copy(fc.reference.v, fc.recon.v, 8);
}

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
  Reader reader(starting_cdfs(fc, slice), data, size);
  if (!reader.starts_in_range()) return false;
  Syntax syntax(fc, reader);
  if (!slice && fc.version > 1 && !syntax.filter_gains()) return false;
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
  keep_cdfs(fc, slice, reader);
  return true;
}

}  // namespace

// Slice i is data[bounds[i]] up to data[bounds[i + 1]]. Fills the blocks and terms and, with
// `pixels`, the picture, all but the edges between slices. Returns 0 if a slice is malformed.
EXPORT int sc_decode(const FrameContext* fc, int* ticket, const u8* data, const int* bounds,
                     int pixels) {
  bool sound = true;
  share(ticket, slice_count(*fc), [&](int slice) {
    sound &=
        decode_slice(*fc, slice, data + bounds[slice], bounds[slice + 1] - bounds[slice], pixels);
  });
  return sound;
}

// Deblocks all but the edges between slices.
EXPORT void sc_deblock(const FrameContext* fc, int* ticket) {
  Deblocker deblocker(*fc);
  share(ticket, slice_count(*fc), [&](int slice) {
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
EXPORT void sc_find_corrections(const FrameContext* fc, int* ticket, int measuring) {
  MotionScratch scratch;
  i64 sums[FILTER_GROUPS][2] = {};
  share(ticket, fc->rows, [&](int row) {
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

EXPORT void sc_apply_corrections(const FrameContext* fc, int* ticket) {
  share(ticket, fc->rows, [&](int row) {
    for (int column = 0, index = row * fc->columns; column < fc->columns; column++, index++) {
      int group = filter_group(fc->blocks[index]);
      if (needs_corrections(*fc, group, false))
        apply_corrections(*fc, column, row, fc->corrections + 256L * index,
                          fc->filter->gains[group]);
    }
  });
}
