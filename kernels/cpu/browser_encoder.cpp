// What client/web/encoder needs besides the encoder's stages and browser.cpp.
#include "simd.h"

namespace {

// The part of a FrameContext that changes with the qp. JavaScript writes it as 32-bit words.
struct Params {
  int tier;
  MotionVector shifts[SHIFTS];
  Quantiser luma, chroma;
  SpeedSettings speed;
};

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
void load_line(const u8* from, int stride, int side, u8* to, int width) {
  if (side == 1) return reduce_line<STEP>(from, stride, 1, to, width);
  if (side == 2) return reduce_line<STEP>(from, stride, 2, to, width);
  reduce_line<STEP>(from, stride, side, to, width);
}

}  // namespace

EXPORT void sc_set_search_tables(FrameContext* fc, const i16* spectra, const float* grams,
                                 const u8* rates, const float* atom_rates, const i16* typical_rates,
                                 const u8* bank_order) {
  fc->spectra = spectra;
  fc->grams = grams;
  fc->rates = rates;
  fc->atom_rates = atom_rates;
  fc->typical_rates = typical_rates;
  fc->bank_order = bank_order;
}

EXPORT void sc_set_encoder_buffers(FrameContext* fc, u8* source, Term* terms, i8* step_offsets,
                                   CostCache* caches, BlockStats* stats, u32* cursors) {
  int blocks = fc->columns * fc->rows;
  fc->source = fc->padded_source = {source, source + 256 * blocks, source + 320 * blocks};
  fc->terms = terms;
  fc->step_offsets = step_offsets;
  fc->caches = caches;
  fc->stats = stats;
  fc->cursors = cursors;
}

EXPORT void sc_set_params(FrameContext* fc, const Params* params) {
  fc->tier = params->tier;
  for (int i = 0; i < SHIFTS; i++) fc->shifts[i] = params->shifts[i];
  fc->luma = params->luma;
  fc->chroma = params->chroma;
  fc->speed = params->speed;
}

EXPORT void sc_set_motion_scale(FrameContext* fc, float scale) { fc->motion_scale = scale; }

// Reduces a plane to width by height by a box filter of `side`, a power of two, and repeats its
// last column and line to fill `to`. `step` is 2 for NV12's chroma, and otherwise 1.
EXPORT void sc_load_plane(const u8* from, int stride, int step, int side, int width, int height,
                          u8* to, int padded_width, int padded_height) {
  for (int y = 0; y < padded_height; y++, to += padded_width) {
    const u8* line = from + min(y, height - 1) * side * stride;
    (step == 1 ? load_line<1> : load_line<2>)(line, stride, side, to, width);
    for (int x = width; x < padded_width; x++) to[x] = to[width - 1];
  }
}
