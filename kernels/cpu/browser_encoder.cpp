// What client/web/encoder needs besides the frame driver and browser.cpp.
#include "../common/contexts.h"
#include "browser.h"

EXPORT void sc_prepare_tables(const FrameContext*, const u8* atom_rates);

namespace {

// Each sample is the mean of a square of `side` samples, which are STEP bytes apart in a line.
template <int STEP>
INLINE void reduce_line(const u8* from, int stride, int side, u8* __restrict to, int width) {
  for (int x = 0; x < width; x++) {
    int sum = side * side / 2;
    for (int down = 0; down < side; down++)
      for (int across = 0; across < side; across++)
        sum += from[down * stride + (x * side + across) * STEP];
    to[x] = u8(sum >> 2 * lowest_bit(side));
  }
}

// The usual sides are constants, so that their loops are vectorised.
template <int STEP>
void load_reduced(const u8* from, int stride, int side, u8* to, int width) {
  if (side == 1) return reduce_line<STEP>(from, stride, 1, to, width);
  if (side == 2) return reduce_line<STEP>(from, stride, 2, to, width);
  reduce_line<STEP>(from, stride, side, to, width);
}

}  // namespace

// Adds what an encoder needs to a stream that has been started. Returns the source picture.
EXPORT u8* sc_equip_encoder(const u8* atom_rates) {
  FrameContext& fc = stages.fc;
  int blocks = stages.blocks();
  int bank_samples = (fc.first_bank[KINDS - 1] + fc.bank_count[KINDS - 1]) * ATOMS * ATOMS;
  fc.spectra = allocate<i16>(bank_samples);
  fc.grams = allocate<float>(bank_samples);
  fc.rates = allocate<u8>(CONTEXTS * SYMBOLS);
  fc.atom_rates = allocate<float>(KINDS * 2 * DENSITIES * ATOMS);
  fc.typical_rates = allocate<i16>(KINDS * 2 * ATOMS);
  fc.bank_order = allocate<u8>(KINDS * BANK_CLASSES * MAX_BANKS);
  sc_prepare_tables(&fc, atom_rates);

  fc.source = fc.padded_source = planes_of(allocate<u8>(384 * blocks), blocks);
  fc.terms = allocate<Term>(2 * blocks * BLOCK_TERMS);
  fc.caches = allocate<CostCache>(blocks);
  fc.cursors = allocate<u32>(fc.rows);
  fc.step_offsets = stages.step_offsets = allocate<i8>(blocks);
  stages.stats = fc.stats = allocate<BlockStats>(blocks);
  stages.light_samples = fc.light_samples = allocate<LightSample>(MAX_LIGHT_SAMPLES);
  stages.vectors = fc.blocks->vectors;
  stages.vector_stride = sizeof(Block) / sizeof(MotionVector);
  stages.slice_room = fc.slice_rows * fc.columns * MAX_BLOCK_BYTES;
  stages.slice_data = allocate<u8>(stages.slices() * stages.slice_room);
  stages.runner = sc_run_encoder_stage;
  return fc.source.y;
}

EXPORT u8* sc_slice(int slice) { return stages.slice_data + slice * stages.slice_room; }

// Reduces a plane to width by height by a box filter of `side`, a power of two, and repeats its
// last column and line to fill `to`. `step` is 2 for NV12's chroma, and otherwise 1.
EXPORT void sc_load_plane(const u8* from, int stride, int step, int side, int width, int height,
                          u8* to, int padded_width, int padded_height) {
  for (int y = 0; y < padded_height; y++, to += padded_width) {
    const u8* line = from + min(y, height - 1) * side * stride;
    (step == 1 ? load_reduced<1> : load_reduced<2>)(line, stride, side, to, width);
    for (int x = width; x < padded_width; x++) to[x] = to[width - 1];
  }
}
