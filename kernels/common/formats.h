// The coding tools, and the one table of which version of the format has which. All other code
// asks for a tool.
#pragma once
#include "types.h"

enum Tool {
  SOFT_LUMA_TAPS = 1,   // bases.h
  BILINEAR_CHROMA = 2,  // bases.h
  STEP_OFFSETS = 4,     // steps.h
  LOOP_FILTER = 8,      // loop_filter.h
  INHERITED_CDFS = 16,  // a slice starts from the tables that its reference's ended with
  ANY_DISTANCE = 32,    // a reference may be 3 frames back, so any frame can join the base layer
  SIDE_DATA = 64,
};

CONSTEXPR int tools_of(int version) {
  constexpr int TOOLS[] = {
      0,
      SOFT_LUMA_TAPS | BILINEAR_CHROMA | STEP_OFFSETS | LOOP_FILTER | INHERITED_CDFS |
          ANY_DISTANCE | SIDE_DATA,
  };
  return TOOLS[version - 1];
}
