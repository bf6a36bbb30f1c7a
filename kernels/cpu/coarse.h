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

// The layer is added in bytes, to WIDTH pixels of a line at a time. What needs 16 bits is held
// apart for the even and the odd pixels.
template <int WIDTH>
struct CoarseLine {
  using Bytes = Lanes<u8, WIDTH>;
  using Signed = Lanes<i8, WIDTH>;
  using Words = Lanes<i16, WIDTH / 2>;

  Words even, odd;  // the interpolated cells

  // Interpolates across the cells that follow `before`, in 16ths.
  static INLINE CoarseLine across(const i8* before) {
    auto repeated = [&](int first) {
      return lanes_by<i16, WIDTH / 2>([&](int lane) { return before[first + 2 * lane / CELL]; });
    };
    Words left = repeated(0), own = repeated(1), right = repeated(2);
    auto pixels = [&](int parity) {
      auto offset = [&](int lane) { return 2 * ((2 * lane + parity) % CELL) + 1 - CELL; };
      Words offsets = lanes_by<i16, WIDTH / 2>(offset);
      return own * 16 + (offsets < 0 ? own - left : right - own) * offsets;
    };
    return {pixels(0), pixels(1)};
  }

  // Adds coarse_change, with saturation.
  INLINE Bytes added_to(Bytes pixels, Signed differences) const {
    Words both = bits_as<Words>(differences);
    Words changes = (coarse_change(even, both << 8 >> 8) & 255) | coarse_change(odd, both >> 8)
                                                                      << 8;
    Signed centred = bits_as<Signed>(pixels ^ 128);
    return bits_as<Bytes>(__builtin_elementwise_add_sat(centred, bits_as<Signed>(changes))) ^ 128;
  }
};

// Calls put(x, y, line) for each WIDTH pixels. Unless ALL, it leaves out most of those whose cells
// are zero.
template <int WIDTH, bool ALL, class Put>
INLINE void interpolate_cells(const CoarseWindow& window, const CoarseArea& area, Put put) {
  using Line = CoarseLine<WIDTH>;
  for (int x = 0; x < area.width; x += WIDTH) {
    const i8* cell = window.cells + x / CELL;
    Line below = Line::across(cell);
    for (int centre = -CELL / 2; centre < area.height; centre += CELL) {
      Line above = below;
      cell += WINDOW_CELLS;
      below = Line::across(cell);
      if (!ALL && !__builtin_reduce_or(above.even | above.odd | below.even | below.odd)) continue;
      for (int y = max(centre, 0); y < min(centre + CELL, area.height); y++) {
        auto down = [&](auto upper, auto lower) {
          return upper * 16 + (lower - upper) * i16(2 * (y - centre) + 1);
        };
        put(x, y, Line{down(above.even, below.even), down(above.odd, below.odd)});
      }
    }
  }
}

// An area's width is a multiple of eight.
ROUTINE void add_in_place(const CoarseWindow& window, const CoarseArea& area) {
  interpolate_cells<16, false>(window, area, [&](int x, int y, CoarseLine<16> line) {
    u8 *first = area.line(y) + x, unused[CELL] = {};
    u8* second = x + CELL < area.width ? first + CELL : unused;
    store_halves(first, second, line.added_to(load_halves(first, second), 0));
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
  using Line = CoarseLine<VECTOR_BYTES>;
  using Bytes = Line::Bytes;
  interpolate_cells<VECTOR_BYTES, true>(window, area, [&](int x, int y, Line line) {
    const u8* at = from.at + y * from.stride + x;
    Bytes pixels = load<Bytes>(at), lowest = pixels, highest = pixels;
    Bytes differences = 0;  // they wrap only where the pixel is not flat
#pragma unroll
    for (auto [down, across] : DEBAND_OFFSETS) {
      Bytes neighbours = load<Bytes>(at + down * from.stride + across);
      differences += neighbours - pixels;
      lowest = min(lowest, neighbours);
      highest = max(highest, neighbours);
    }
    differences = max(highest - pixels, pixels - lowest) <= u8(limit) ? differences : Bytes(0);
    store(out + y * COARSE_SIDE + x, line.added_to(pixels, bits_as<Line::Signed>(differences)));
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
