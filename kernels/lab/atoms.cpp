// Correlations for the shift-invariant MPGBP coder, whose atoms are lists of taps.
#include "../cpu/simd.h"

struct Tap {
  u16 offset;
  i16 value;
};

// out[atom][row][lane] = the sum of value * samples[row * stride + offset * spacing + lane] over
// the taps of each listed atom, for 16 lanes. Every atom has a multiple of 4 taps.
EXPORT void sc_correlate_taps(const Tap* taps, const int* starts, const int* atoms, int count,
                              const float* samples, int spacing, int rows, int stride, float* out) {
  using Floats = Lanes<float, 16>;
  for (int i = 0; i < count; i++)
    for (int row = 0; row < rows; row++, out += 16) {
      Floats sums[4] = {};
      for (const Tap *tap = taps + starts[atoms[i]], *end = taps + starts[atoms[i] + 1]; tap < end;)
#pragma unroll
        for (int part = 0; part < 4; part++, tap++)
          sums[part] +=
              load<Floats>(samples + row * stride + tap->offset * spacing) * float(tap->value);
      store(out, (sums[0] + sums[1]) + (sums[2] + sums[3]));
    }
}
