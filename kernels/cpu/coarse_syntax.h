// The symbols of the coarse layer, for a Writer or a Reader.
#pragma once
#include "coarse.h"
#include "term_syntax.h"
// The shared code calls the functions above.
#include "../common/coarse.h"

// A flag says whether any patch of the plane has terms, and then one for each whether it does. A
// step offset is a difference, modulo 16, from `last_offset`.
template <class Coder>
bool code_coarse_plane(const FrameContext& fc, Coder& coder, int tier, int plane,
                       int& last_offset) {
  CoarsePlane grid(fc, plane);
  CoarsePatch* patches = fc.coarse + grid.first;
  int flags = COARSE_CODED_CONTEXT + tier * 8 + (plane > 0) * 4;
  bool any = false;
  for (int i = 0; i < grid.count(); i++) {
    keep<Coder>(patches[i].code.count, 0);
    any |= patches[i].code.count;
  }
  if (!code_flag(coder, flags + 3, any)) return true;
  for (int i = 0; i < grid.count(); i++) {
    SparseCode& code = patches[i].code;
    int left = i % grid.columns ? patches[i - 1].code.count : 0;
    int up = i >= grid.columns ? patches[i - grid.columns].code.count : 0;
    if (!code_flag(coder, flags + (left > 0) + (up > 0), code.count)) continue;
    int difference = (patches[i].step_offset - last_offset) & 15;
    difference = coder.symbol(COARSE_STEP_CONTEXT + fc.has_step_offsets, difference);
    last_offset = ((last_offset + difference - MIN_STEP_OFFSET) & 15) + MIN_STEP_OFFSET;
    keep<Coder>(patches[i].step_offset, last_offset);
    int neighbours = neighbours_class(left + up);
    if (!code_sparse(fc, coder, COARSE, 0, neighbours, code.count, code.bank, code.terms))
      return false;
  }
  return true;
}

template <class Coder>
INLINE bool code_coarse_layer(const FrameContext& fc, Coder& coder, int tier) {
  int last_offset = 0;
  for (int plane = 0; plane < 3; plane++)
    if (!code_coarse_plane(fc, coder, tier, plane, last_offset)) return false;
  return true;
}
