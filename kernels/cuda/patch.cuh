// Intra prediction and D·Γ, a sample to a lane. The twin of cpu/intra_prediction.h and
// patch.h.
#pragma once
#include "motion.cuh"
// The edge code calls the team functions above.
#include "../common/intra_edge.h"

template <int N>
ROUTINE void predict_intra(const IntraEdge& edge, int mode, u8* out) {
  constexpr int SHIFT = N == 16 ? 5 : 4;
  const u8* e = edge_for(edge, mode);
  int mean = mode == DC ? (total(lane() < N ? e[1 + lane()] + e[-1 - lane()] : 0) + N) >> SHIFT : 0;
  each(N * N, [&](int i) {
    int x = i % N + 1, y = i / N + 1, value = mean;
    if (mode == PLANAR) {
      value = ((N - x) * e[-y] + x * e[N + 1] + (N - y) * e[x] + y * e[-N - 1] + N) >> SHIFT;
    } else if (mode != DC) {
      bool horizontal = mode >= FIRST_HORIZONTAL;
      int reach = (horizontal ? x : y) * SLOPES[mode];
      int at = (horizontal ? y : x) + (reach >> 5);
      int near = edge_sample(e, mode, at, N), far = edge_sample(e, mode, min(at + 1, 2 * N), N);
      value = near + (((far - near) * (reach & 31) + 16) >> 5);
    }
    out[i / N * 16 + i % N] = u8(value);
  });
}

template <int LENGTH, int SHIFT>
INLINE int dot(const i16* weights, const i16* samples, int stride) {
  int sum = 1 << (SHIFT - 1);
#pragma unroll
  for (int i = 0; i < LENGTH; i++) sum += weights[i] * samples[i * stride];
  return sum >> SHIFT;
}

ROUTINE void add_patch(MotionScratch& s, const i16* atoms, const Term* terms, int count, int step,
                       bool large, u8* pixels) {
  auto add = [&](int at, int residual) { pixels[at] = u8(clamp(pixels[at] + residual, 0, 255)); };
  i16 *small = s.halves(), *across = small + ATOMS;
  int shift = large ? 11 : 14;
  each(ATOMS, [&](int i) {
    u32 sum = 1u << (shift - 1);
    for (int t = 0; t < count; t++)
      sum += u32(amplitude(terms[t].level, step) * __ldg(atoms + terms[t].atom * ATOMS + i));
    small[i] = i16(clamp(int(sum) >> shift, -8191, 8191));
    if (!large) add(i / 8 * 16 + i % 8, small[i]);
  });
  if (!large) return;
  each(128,
       [&](int i) { across[i] = i16(dot<8, 12>(UPSAMPLE.at[i % 16], small + i / 16 * 8, 1)); });
  each(256, [&](int i) { add(i, dot<8, 16>(UPSAMPLE.at[i / 16], across + i % 16, 16)); });
}
