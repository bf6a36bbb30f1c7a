// The decoder's stages, native and in WebAssembly, and those that it shares with the encoder.
#include "deblock.h"
#include "intra_prediction.h"
#include "light.h"
#include "loop_filter.h"
#include "patch.h"
#include "stages.h"
#include "syntax.h"
// The shared block code calls the functions above.
#include "../common/reconstruct.h"

namespace {

#ifdef __wasm__
constexpr bool ONE_THREAD = true;
#else
constexpr bool ONE_THREAD = false;
#endif

bool is_copy(const Block& block) { return !load<u64>(block.counts) && !packed(block.vectors[0]); }

void reconstruct_row(const FrameContext& fc, int row) {
  ReconstructScratch space;
  const Block* blocks = fc.blocks + row * fc.columns;
  for (int column = 0; column < fc.columns;) {
    int run = 0;
    while (column + run < fc.columns && is_copy(blocks[column + run])) run++;
    if (run > 3) {
      copy_blocks(fc, fc.reference, fc.recon, column, run, row);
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
  Reader reader(&starting_cdfs(fc, slice, spare), data, size);
  if (!reader.starts_in_range()) return false;
  Syntax syntax(fc, reader);
  if (!syntax.start(slice)) return false;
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

// Its bits are plain, so it needs no tables.
bool read_light(CpuStages& s) {
  Reader reader(nullptr, s.slice_data, s.slice_sizes[0]);
  return reader.starts_in_range() && code_light(reader, s.params.light);
}

// Fills the blocks and terms, and the picture all but the edges between slices.
bool read_slices(CpuStages& s) {
  bool sound = true;
  auto read = [&](int slice) {
    const u8* data = s.slice_data;
    for (int earlier = 0; earlier < slice; earlier++) data += s.slice_sizes[earlier];
    if (!decode_slice(s.fc, slice, data, s.slice_sizes[slice], s.pictures[s.recon])) sound = false;
  };
  run_as_team(s.workers, [&](const Team* team) { share(team, s.slices(), read); }, s.slices());
  return sound;
}

void deblock_inside_slices(const FrameContext& fc, const Team* team, int slices) {
  Deblocker deblocker(fc);
  share(team, slices, [&](int slice) {
    int first = slice * fc.slice_rows;
    for (int row = first; row < min(first + fc.slice_rows, fc.rows); row++)
      deblocker.row(row, row > first);
  });
}

void deblock_slice_edges(const FrameContext& fc) {
  Deblocker deblocker(fc);
  for (int row = fc.slice_rows; row < fc.rows; row += fc.slice_rows) deblocker.top(row);
}

void reconstruct_coarse(const FrameContext& fc) {
  MotionScratch scratch;
  BlockSamples samples;
  for (int i = 0, end = coarse_patches(fc); i < end; i++)
    reconstruct_cells(fc, scratch, samples, i);
}

void add_coarse(const FrameContext& fc, const Team* team, bool is_last_pass) {
  CoarseWindow window;
  share(team, coarse_patches(fc),
        [&](int index) { add_coarse_patch(fc, window, index, is_last_pass); });
}

void update_background(const FrameContext& fc, const Team* team, FrameBuffer background,
                       bool whole) {
  share(team, fc.rows, [&](int row) {
    const Block* blocks = fc.blocks + row * fc.columns;
    for (int column = 0; column < fc.columns; column++) {
      int run = 0;
      while (column + run < fc.columns && (whole || is_background(blocks[column + run]))) run++;
      if (run) copy_blocks(fc, fc.recon, background, column, run, row);
      column += run;
    }
  });
}

void begin(CpuStages& s) {
  FrameContext& fc = s.fc;
  static_cast<FrameParams&>(fc) = s.params;
  if (s.pictures[s.recon]) {
    auto planes = [&](int slot) { return planes_of(s.pictures[slot], s.blocks()); };
    fc.stored_reference = planes(s.reference);
    fc.reference = planes(fc.light.is_used ? COMPENSATED_SLOT : s.reference);
    fc.recon = planes(s.recon);
    if (fc.tools & LONG_TERM_REFERENCE) fc.background = planes(s.background_slot());
  }
  if (!(fc.tools & INHERITED_CDFS)) return;
  // The finest step inherits nothing, which gives an encoder a packet of known size.
  bool inherits = !s.starts_gop() && fc.luma.step > MIN_STEP;
  long slot_size = long(s.slices()) * CONTEXTS * SYMBOLS;
  fc.inherited_cdfs = inherits ? s.cdfs + s.reference * slot_size : nullptr;
  fc.adapted_cdfs = s.cdfs + s.recon * slot_size;
}

}  // namespace

void sc_run_decoder_stage(Stages* stages) {
  CpuStages& s = *static_cast<CpuStages*>(stages);
  switch (s.stage) {
    case BEGIN:
      begin(s);
      break;
    case READ_LIGHT:
      if (!read_light(s)) return;
      break;
    case COMPENSATE_LIGHT:
      s.spread<compensate_light>();
      break;
    case READ:
      if (!read_slices(s)) return;
      break;
    case DEBLOCK:
      if (s.argument) s.spread<deblock_inside_slices>(s.slices());
      deblock_slice_edges(s.fc);
      break;
    case APPLY_LOOP_FILTER:
      apply_loop_filter(s, s.argument);
      break;
    case ADD_COARSE:
      if (!s.argument) reconstruct_coarse(s.fc);
      for (int pass = 0; pass < 2; pass++) s.spread<add_coarse>(pass);
      break;
    case UPDATE_BACKGROUND:
      s.spread<update_background>(planes_of(s.pictures[BACKGROUND_SLOT], s.blocks()),
                                  s.starts_gop());
      break;
  }
  s.failed = false;
}
