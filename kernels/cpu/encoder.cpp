// The encoder's stages. The threads of a Team run a kernel side by side;
// together they do the work once, and the result does not depend on how they split it.
#include "intra_prediction.h"
#include "row.h"
#include "stages.h"
#include "syntax.h"
// The shared block code calls the functions above.
#include "../common/coarse_pursuit.h"
#include "../common/intra.h"
#include "../common/light_samples.h"
#include "../common/superblock.h"
#include "../common/size_estimate.h"

namespace {

// Threads take rows in bands, so that they seldom share a cache line.
constexpr int BAND = 4;

template <class Body>
INLINE void share_rows(const FrameContext& fc, const Team* team, int band, Body body) {
  share(team, (fc.rows + band - 1) / band, [&](int item) {
    for (int row = item * band; row < min(item * band + band, fc.rows); row++) body(row);
  });
}

// While a line of a square is searched, its share of the next band is requested, in memory order.
INLINE void prefetch_next_band(const FrameContext& fc, int left, int top, int line, bool chroma) {
  long first = long(top + STILL_SIZE) * fc.columns + (left + line) * STILL_SIZE;
  if (first + STILL_SIZE > long(fc.rows) * fc.columns) return;
  prefetch_blocks(fc.source, first, STILL_SIZE, chroma);
  prefetch_blocks(fc.reference, first, STILL_SIZE, chroma);
  if (fc.tools & LONG_TERM_REFERENCE) prefetch_blocks(fc.background, first, STILL_SIZE, false);
}

// Tries luma unsplit and then in quarters, and codes chroma for the better.
INLINE void code_intra_block(const FrameContext& fc, BlockScratch& s, IntraScratch& t, int column,
                             int row) {
  IntraBlock unsplit = load_intra_block(fc, s, t, column, row), split = unsplit;
  Cost cost = code_unsplit(fc, s, t, unsplit);
  BlockSamples unsplit_pixels = s.prediction;
  Cost limit = quarters_limit(fc, unsplit, cost);
  Cost quarters = code_quarters(fc, s, t, split, 4, [&] { return limit; });
  IntraBlock& better = quarters < limit ? split : unsplit;
  if (quarters < limit)
    cost = quarters;
  else
    s.prediction = unsplit_pixels;
  if (cost < better.limit && cost + code_intra_chroma(fc, s, t, better) < better.limit)
    store_intra_block(fc, s, better);
}

void sample_light(const FrameContext& fc, int count) {
  LightScratch space;
  constexpr int AHEAD = 2;  // samples; no processor's own prefetcher can guess their places
  for (int sample = 0; sample < count; sample++) {
    auto [column, row] = sampled_block(fc, min(sample + AHEAD, count - 1), count);
    prefetch_block(fc, source_of(fc, row), column, row);
    prefetch_block(fc, fc.reference, column, row);
    sample_block(fc, space, sample, count);
  }
}

// Parity 0 first marks the still squares.
void search(const FrameContext& fc, const Team* team, int parity) {
  MotionScratch space;
  share(team, (fc.rows + STILL_SIZE - 1) / STILL_SIZE, [&](int band) {
    int top = band * STILL_SIZE;
    int bottom = min(top + STILL_SIZE, fc.rows);
    for (int left = 0; left < fc.columns; left += STILL_SIZE) {
      int right = min(left + STILL_SIZE, fc.columns);
      if (!parity) mark_still_square(fc, left, top);
      bool still = fc.blocks[top * fc.columns + left].still;
      for (int row = top; row < bottom && !(still && parity); row++) {
        prefetch_next_band(fc, left, top, row - top, !parity);
        for (int column = left + ((row + parity) & 1); column < right && !still; column += 2)
          search_block(fc, space, column, row, parity);
      }
    }
  });
}

void refine_merge(const FrameContext& fc, const Team* team, int parity) {
  MotionScratch space;
  share_rows(fc, team, BAND, [&](int row) {
    for (int column = (row + parity) & 1; column < fc.columns; column += 2)
      refine_merge_block(fc, space, column, row);
  });
}

void merge_superblocks(const FrameContext& fc, const Team* team, int size, int parity) {
  MotionScratch space;
  share(team, (fc.rows + size - 1) / size, [&](int y) {
    for (int x = (y + parity) & 1; x * size < fc.columns; x += 2)
      merge_superblock(fc, space, x * size, y * size, size);
  });
}

// Adds to `totals`.
void estimate_size(const FrameContext& fc, const Team* team, int spacing, SizeEstimate* totals) {
  SearchScratch space;
  IntraEdge edge;
  SizeEstimate own{};
  share_rows(fc, team, BAND, [&](int row) {
    for (int column = first_sampled(row, spacing); column < fc.columns; column += spacing)
      estimate_block(fc, space, edge, column, row, own);
  });
  for (unsigned i = 0; i < sizeof own / sizeof(i64); i++)
    __atomic_fetch_add(&totals->blocks + i, (&own.blocks)[i], __ATOMIC_RELAXED);
}

void code_inter(const FrameContext& fc, const Team* team) {
  InterScratch space;
  share_rows(fc, team, BAND, [&](int row) {
    fc.cursors[row] = 0;
    const Block* blocks = fc.blocks + row * fc.columns;
    for (int column = 0; column < fc.columns; column++) {
      int run = 0;
      while (column + run < fc.columns && blocks[column + run].still) run++;
      if (run) copy_blocks(fc, fc.reference, fc.recon, column, run, row);
      column += run;
      if (column == fc.columns) break;
      auto below = [&](int rows) {
        return long(min(row + rows, fc.rows - 1)) * fc.columns + column;
      };
      prefetch_blocks(fc.source, below(1), 1, true);
      prefetch_blocks(fc.reference, below(2), 1, true);
      prefetch_blocks(fc.recon, below(1), 1, true);
      code_inter_block(fc, space, column, row);
    }
  });
}

void code_intra(const FrameContext& fc, const Team* team) {
  BlockScratch space;
  IntraScratch intra;
  share_rows(fc, team, fc.slice_rows, [&](int row) {
    if (fc.key) fc.cursors[row] = 0;
    for (int column = 0; column < fc.columns; column++)
      if (fc.key || fc.blocks[row * fc.columns + column].cost)
        code_intra_block(fc, space, intra, column, row);
  });
}

void code_coarse(const FrameContext& fc, const Team* team) {
  BlockScratch space;
  share(team, coarse_patches(fc), [&](int index) { code_coarse_patch(fc, space, index); });
}

// Pursuit alone, on `count` spectra of one kind. `levels` is (count, 64) and starts at zero.
[[maybe_unused]] void pursue_patches(const FrameContext& fc, const Team* team, int kind, int count,
                                     const i16* spectra, const u8* modes, u8* banks, i16* levels,
                                     Cost* costs) {
  constexpr int CHUNK = 256;
  PursuitScratch space;
  SparseCode code;
  const Quantiser& quantiser = kind == CHROMA ? fc.chroma : fc.luma;
  share(team, (count + CHUNK - 1) / CHUNK, [&](int chunk) {
    for (i64 i = chunk * CHUNK; i < min(chunk * CHUNK + CHUNK, count); i++) {
      auto coefficients = load<Coefficients>(spectra + i * ATOMS);
      int estimate = estimate_cost(fc, quantiser, kind, 0, coefficients);
      costs[i] = pursue(fc, quantiser, space, coefficients, estimate, kind, modes[i], code);
      banks[i] = u8(code.bank);
      for (int t = 0; t < code.count; t++)
        levels[i * ATOMS + code.terms[t].atom] = code.terms[t].level;
    }
  });
}

void write_slices(CpuStages& s) {
  const FrameContext& fc = s.fc;
  auto write = [&](int slice) {
    Cdfs spare;
    Writer writer(starting_cdfs(fc, slice, spare), s.slice_data + slice * s.slice_room,
                  s.histogram);
    Syntax syntax(fc, writer);
    syntax.start(slice);
    int first = slice * fc.slice_rows;
    for (int row = first; row < min(first + fc.slice_rows, fc.rows); row++) syntax.row(row);
    s.slice_sizes[slice] = writer.finish();
  };
  int threads = s.histogram ? 1 : s.slices();
  run_as_team(s.workers, [&](const Team* team) { share(team, s.slices(), write); }, threads);
}

// Only the last rows of a source that is read in place have been padded so far.
void fetch_luma(CpuStages& s) {
  const FrameContext& fc = s.fc;
  if (fc.source.y != fc.padded_source.y)
    __builtin_memcpy(fc.padded_source.y, fc.source.y, 256L * fc.columns * (fc.rows - 1));
  s.source_luma = fc.padded_source.y;
  s.reference_luma = s.pictures[s.reference];
}

}  // namespace

void sc_run_encoder_stage(Stages* stages) {
  CpuStages& s = *static_cast<CpuStages*>(stages);
  switch (s.stage) {
    case CLEAR_MOTION:
      __builtin_memset(s.fc.blocks, 0, s.blocks() * sizeof(Block));
      break;
    case FETCH_LUMA:
      fetch_luma(s);
      break;
    case SAMPLE_LIGHT:
      sample_light(s.fc, s.argument);
      break;
    case SEARCH:
      for (int parity = 0; parity < 2; parity++) s.spread<search>(parity);
      break;
    case REFINE_MERGE:
      s.spread<refine_merge>(s.argument);
      break;
    case MERGE_SUPERBLOCKS:
      for (int parity = 0; parity < 2; parity++) s.spread<merge_superblocks>(s.argument, parity);
      break;
    case ESTIMATE_SIZE:
      s.estimate = {};
      s.spread<estimate_size>(s.argument, &s.estimate);
      break;
    case CODE_INTER:
      s.spread<code_inter>();
      break;
    case CODE_INTRA:
      s.spread<code_intra>();
      break;
    case CODE_COARSE:
      s.spread<code_coarse>();
      break;
    case WRITE:
      write_slices(s);
      break;
    case MARK:
      s.ticks[s.argument] += ticks_now() - s.last_mark;
      s.last_mark = ticks_now();
      break;
    default:
      return sc_run_decoder_stage(stages);
  }
  s.failed = false;
}

#ifndef __wasm__
EXPORT u64 sc_ticks() { return ticks_now(); }

// Fills the blocks from what a GPU sends: see export_symbols in cuda/transfer.cu.
EXPORT void sc_unpack_blocks(const FrameContext* fc, const u32* vectors, const Block* details,
                             int count) {
  Block* blocks = fc->blocks;
  for (int i = 0, end = fc->columns * fc->rows; i < end; i++) {
    blocks[i] = Block{};
    set_motion(blocks[i], unpacked(vectors[i]));
  }
  for (int i = 0; i < count; i++) blocks[details[i].cost] = details[i];
}

EXPORT void sc_pursue(const FrameContext* fc, const Workers* workers, int kind, int count,
                      const i16* spectra, const u8* modes, u8* banks, i16* levels, Cost* costs) {
  run_as_team(workers, [&](const Team* team) {
    pursue_patches(*fc, team, kind, count, spectra, modes, banks, levels, costs);
  });
}
#endif
