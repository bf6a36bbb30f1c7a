// Intra prediction of an N x N area from its edge.
#pragma once
#include "simd.h"
// The edge code calls the team functions above.
#include "../common/intra_edge.h"

// Stores line(0) .. line(N - 1) into a block, as columns if `horizontal`.
template <int N, class Line>
INLINE void put_lines(u8* out, bool horizontal, Line line) {
  constexpr int COUNT = N * N / 16;
  u8x16 lines[COUNT];
#pragma unroll
  for (int i = 0; i < COUNT; i++) {
    if constexpr (N == 16)
      lines[i] = narrow(line(i));
    else
      lines[i] = narrow(joined(line(2 * i), line(2 * i + 1)));
  }
  if (horizontal) shuffle_bytes<COUNT, N == 16 ? 4 : 3>(lines);
#pragma unroll
  for (int i = 0; i < COUNT; i++) {
    if constexpr (N == 16)
      store(out + i * 16, lines[i]);
    else
      store_halves(out + i * 32, out + i * 32 + 16, lines[i]);
  }
}

template <int N>
ROUTINE void predict_intra(const IntraEdge& edge, int mode, u8* out) {
  using Line = Lanes<i16, N>;
  constexpr int SHIFT = N == 16 ? 5 : 4;
  auto pixels = [](const u8* p) { return convert<Line>(load<Lanes<u8, N>>(p)); };
  const u8* e = edge_for(edge, mode);
  if (mode == PLANAR) {
    Line ramp, top = pixels(e + 1);
    for (int x = 0; x < N; x++) ramp[x] = i16(x + 1);
    Line base = ramp * i16(e[N + 1]) + top * i16(N) + i16(N);
    Line fall = i16(e[-N - 1]) - top;
    return put_lines<N>(out, false, [&](int y) {
      return (base + fall * i16(y + 1) + (i16(N) - ramp) * i16(e[-1 - y])) >> SHIFT;
    });
  }
  if (mode == DC) {
    Line mean = i16((total(pixels(e + 1) + pixels(e - N)) + N) >> SHIFT);
    return put_lines<N>(out, false, [&](int) { return mean; });
  }
  if (mode == VERTICAL) return put_lines<N>(out, false, [&](int) { return pixels(e + 1); });
  if (mode == HORIZONTAL) return put_lines<N>(out, false, [&](int y) { return Line(e[-1 - y]); });

  // Angular prediction as in HEVC. A horizontal mode is a vertical one transposed, and a negative
  // slope extends the main side with samples projected from the other.
  u8 path[3 * N + 2];
  u8* side = path + N;
  int slope = SLOPES[mode];
  if (mode >= FIRST_HORIZONTAL)
    for (int i = 0; i < 2 * N; i++) side[i] = e[-i];
  else
    __builtin_memcpy(side, e, 2 * N);
  side[2 * N] = side[2 * N + 1] = u8(edge_sample(e, mode, 2 * N, N));
  for (int i = (N * slope >> 5) + 1; i < 0; i++) side[i] = u8(edge_sample(e, mode, i, N));
  put_lines<N>(out, mode >= FIRST_HORIZONTAL, [&](int y) {
    int reach = (y + 1) * slope;
    Line near = pixels(side + (reach >> 5) + 1), far = pixels(side + (reach >> 5) + 2);
    return near + (((far - near) * i16(reach & 31) + 16) >> 5);
  });
}
