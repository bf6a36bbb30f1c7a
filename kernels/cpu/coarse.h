// The coarse layer's pixel loops.
#pragma once
#include "patch.h"
// The shared code calls the vector functions above.
#include "../common/coarse_filter.h"

constexpr int CELLS_AT_ONCE = CELLS;

// Sets `errors` to the cell_error of `a` less `b`, for `count` cells side by side.
INLINE void cell_errors(const u8* a, const u8* b, long stride, int count, u8* errors) {
  auto pair_sums = [&](int first) {
    i16x16 sums = 0;
    if (first + 1 < count)
      for (long y = 0, at = first * CELL; y < CELL; y++, at += stride)
        sums += widen(load<u8x16>(a + at)) - widen(load<u8x16>(b + at));
    else if (first < count)
      for (long y = 0, at = first * CELL; y < CELL; y++, at += stride)
        sums.lo += convert<i16x8>(load<u8x8>(a + at)) - convert<i16x8>(load<u8x8>(b + at));
    return multiply_pairs(sums, i16x16(1));
  };
  i32x8 sums =
      add_pairs(add_pairs(pair_sums(0), pair_sums(2)), add_pairs(pair_sums(4), pair_sums(6)));
  sums = __builtin_shufflevector(sums, sums, 0, 4, 1, 5, 2, 6, 3, 7);
  store(errors, convert<u8x8>(cell_error(sums)));
}

// Calls put(x, y, cells) with the interpolated cells of each sixteen pixels. Unless ALL, it leaves
// out most of those that are zero.
template <bool ALL, class Put>
INLINE void interpolate_cells(const CoarseWindow& window, const CoarseArea& area, Put put) {
  // In 16ths: the shares of the cells before and after a cell, in each of its pixels.
  const i16x8 BEFORE{7, 5, 3, 1, 0, 0, 0, 0}, AFTER{0, 0, 0, 0, 1, 3, 5, 7};
  auto across = [&](const i8* cell) {
    return BEFORE * i16(cell[0]) + (16 - BEFORE - AFTER) * i16(cell[1]) + AFTER * i16(cell[2]);
  };
  for (int x = 0; x < area.width; x += 2 * CELL) {
    const i8* cell = window.cells + x / CELL;
    i16x16 below = joined(across(cell), across(cell + 1));
    for (int centre = -CELL / 2; centre < area.height; centre += CELL) {
      i16x16 above = below;
      cell += WINDOW_CELLS;
      below = joined(across(cell), across(cell + 1));
      if (!ALL && !__builtin_reduce_or(above | below)) continue;
      for (int y = max(centre, 0); y < min(centre + CELL, area.height); y++)
        put(x, y, above * 16 + (below - above) * i16(2 * (y - centre) + 1));
    }
  }
}

// An area's width is a multiple of eight.
ROUTINE void add_in_place(const CoarseWindow& window, const CoarseArea& area) {
  interpolate_cells<false>(window, area, [&](int x, int y, i16x16 cells) {
    u8 *first = area.line(y) + x, unused[CELL] = {};
    u8* second = x + CELL < area.width ? first + CELL : unused;
    store_halves(first, second,
                 narrow(widen(load_halves(first, second)) + coarse_change(cells, i16x16(0))));
  });
}

constexpr int PADDED_STRIDE = COARSE_SIDE + 16;

// Copies an area with what debanding reads around it, which repeats the plane's edges.
ROUTINE Area padded_copy(const CoarseArea& area, u8* padded) {
  u8* corner = padded + DEBAND_REACH * PADDED_STRIDE + CELL;
  for (int y = -DEBAND_REACH; y < area.height + DEBAND_REACH; y++) {
    const u8* from = area.line(clamp(y, -area.top, area.lines - 1 - area.top));
    u8* to = corner + y * PADDED_STRIDE;
    if (area.width == COARSE_SIDE)
      copy_samples<COARSE_SIDE>(from, to);
    else
      for (int x = 0; x < COARSE_SIDE; x += CELL)
        store(to + x, load<u64>(from + min(x, area.width - CELL)));
    for (int x = 1; x <= DEBAND_REACH; x++) {
      to[-x] = from[area.left ? -x : 0];
      to[area.width - 1 + x] = from[min(area.width + x, area.stride - area.left) - 1];
    }
  }
  return {corner, PADDED_STRIDE};
}

// Writes the area's new pixels to `out`, in lines of COARSE_SIDE.
ROUTINE void add_and_deband(const CoarseWindow& window, const CoarseArea& area, int limit,
                            u8* __restrict out) {
  u8 padded[(COARSE_SIDE + 2 * DEBAND_REACH) * PADDED_STRIDE];
  bool is_inside = area.left && area.top && area.left + COARSE_SIDE < area.stride &&
                   area.top + COARSE_SIDE < area.lines;
  Area from = is_inside ? Area{area.line(0), area.stride} : padded_copy(area, padded);
  interpolate_cells<true>(window, area, [&](int x, int y, i16x16 cells) {
    const u8* at = from.at + y * from.stride + x;
    i16x16 pixels = widen(load<u8x16>(at)), differences[4];
#pragma unroll
    for (int i = 0; i < 4; i++)
      differences[i] =
          widen(load<u8x16>(at + DEBAND_OFFSETS[i][0] * from.stride + DEBAND_OFFSETS[i][1])) -
          pixels;
    i16x16 change = coarse_change(cells, flat_differences(differences, i16x16(i16(limit))));
    store(out + y * COARSE_SIDE + x, narrow(pixels + change));
  });
}

INLINE void store_area(const u8* from, const CoarseArea& area) {
  for (int y = 0; y < area.height; y++, from += COARSE_SIDE) {
    if (area.width == COARSE_SIDE)
      copy_samples<COARSE_SIDE>(from, area.line(y));
    else
      __builtin_memcpy(area.line(y), from, area.width);
  }
}
