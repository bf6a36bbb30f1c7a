// Which probability table codes which symbol. docs/format.md defines them.
#pragma once
#include "types.h"

constexpr int SYMBOLS = 16;
constexpr int DENSITIES = 8;
constexpr int BANK_CLASSES = 16;
constexpr int TIERS = 3;

constexpr int MODE_CONTEXT = 0;
constexpr int KEY_MODE_CONTEXT = MODE_CONTEXT + 48;
constexpr int QUARTER_CONTEXT = KEY_MODE_CONTEXT + 3;
constexpr int DELTA_CONTEXT = QUARTER_CONTEXT + 8;
constexpr int LONG_DELTA_CONTEXT = DELTA_CONTEXT + 4;
constexpr int LAYOUT_CONTEXT = LONG_DELTA_CONTEXT + 2;
constexpr int LUMA_MODE_CONTEXT = LAYOUT_CONTEXT + 108;
constexpr int CHROMA_MODE_CONTEXT = LUMA_MODE_CONTEXT + 256;
// These four have a share for each kind of patch but the coarse one.
constexpr int COUNT_CONTEXT = CHROMA_MODE_CONTEXT + 16;
constexpr int BANK_CONTEXT = COUNT_CONTEXT + COARSE * 10;
constexpr int GAP_CONTEXT = BANK_CONTEXT + COARSE * BANK_CLASSES;
constexpr int LEVEL_CONTEXT = GAP_CONTEXT + COARSE * 128;
constexpr int FORMAT_1_CONTEXTS = LEVEL_CONTEXT + COARSE * 128;
constexpr int STEP_CONTEXT = FORMAT_1_CONTEXTS;
constexpr int GAIN_CONTEXT = STEP_CONTEXT + 4;
constexpr int FORMAT_2_CONTEXTS = GAIN_CONTEXT + 2 * FILTER_GROUPS;
constexpr int COARSE_COUNT_CONTEXT = FORMAT_2_CONTEXTS;
constexpr int COARSE_BANK_CONTEXT = COARSE_COUNT_CONTEXT + 10;
constexpr int COARSE_GAP_CONTEXT = COARSE_BANK_CONTEXT + BANK_CLASSES;
constexpr int COARSE_LEVEL_CONTEXT = COARSE_GAP_CONTEXT + 128;
constexpr int COARSE_CODED_CONTEXT = COARSE_LEVEL_CONTEXT + 128;
constexpr int COARSE_STEP_CONTEXT = COARSE_CODED_CONTEXT + TIERS * 8;
constexpr int TIER_CONTEXT = COARSE_STEP_CONTEXT + 2;
constexpr int RESIDUAL_CONTEXT = TIER_CONTEXT + 3;
constexpr int MOTION_CONTEXT = RESIDUAL_CONTEXT + 9 * 30;
constexpr int NODE_DELTA_CONTEXT = MOTION_CONTEXT + 9 * 36;
constexpr int CONTEXTS = NODE_DELTA_CONTEXT + 9 * 4;

// clang-format off
// The class of a count or an index from 0 to 64.
TABLE u8 SIZE_CLASS[65] = {
    0, 1, 2, 3, 4, 4, 5, 5, 5, 6, 6, 6, 6, 6, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7,
    7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7};
TABLE u8 PLACE_CLASS[65] = {
    0, 1, 2, 3, 3, 4, 4, 4, 5, 5, 5, 5, 5, 5, 6, 6, 6, 6, 6, 6, 6, 6, 6, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7,
    7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7};

// A number is a symbol that names a range, then plain bits that pick from it.
TABLE u8 NUMBER_BASE[SYMBOLS] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24, 32, 48, 64};
TABLE u8 NUMBER_BITS[SYMBOLS] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 3, 4, 4, 13};
TABLE u8 NUMBER_SYMBOL[65] = {
    0, 1, 2, 3, 4, 5, 6, 7, 8, 8, 9, 9, 10, 10, 10, 10, 11, 11, 11, 11, 11, 11, 11, 11,
    12, 12, 12, 12, 12, 12, 12, 12, 13, 13, 13, 13, 13, 13, 13, 13, 13, 13, 13, 13, 13, 13, 13, 13,
    14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 14, 15};
// clang-format on

INLINE int number_symbol(int value) { return NUMBER_SYMBOL[min(value, 64)]; }

INLINE bool is_intra_luma(int kind) { return kind == INTRA_SMALL || kind == INTRA_LARGE; }

// A luma quarter may be empty. Another symbol says whether any other patch is.
INLINE int least_count(int kind) { return kind != INTER_SMALL && kind != INTRA_SMALL; }

// `neighbours` is the class of their counts.
INLINE int count_context(int kind, int neighbours) {
  return (kind == COARSE ? COARSE_COUNT_CONTEXT : COUNT_CONTEXT + kind * 10) + neighbours;
}

INLINE int first_bank_context(int kind) {
  return kind == COARSE ? COARSE_BANK_CONTEXT : BANK_CONTEXT + kind * BANK_CLASSES;
}

INLINE int bank_context(int kind, int mode, int count) {
  return first_bank_context(kind) + (is_intra_luma(kind) ? mode : SIZE_CLASS[count - 1]);
}

// `later` terms follow this one; `next` is the lowest atom that it can name.
INLINE int gap_context(int kind, int bank, int later, int next) {
  int first = kind == COARSE ? COARSE_GAP_CONTEXT : GAP_CONTEXT + kind * 128;
  return first + (bank ? 64 : 0) + SIZE_CLASS[later] * 8 + PLACE_CLASS[next];
}

// `before` is the magnitude of the previous level, 0 at the first term.
INLINE int level_context(int kind, int later, int atom, int before) {
  int place = (PLACE_CLASS[atom] + 2) / 3;
  int first = kind == COARSE ? COARSE_LEVEL_CONTEXT : LEVEL_CONTEXT + kind * 128;
  return first + SIZE_CLASS[later] * 16 + place * 4 + min(before, 3);
}

INLINE int symbol_rate(const FrameContext& fc, int context, int symbol) {
  return fc.rates[context * SYMBOLS + symbol];
}

INLINE int number_rate(const FrameContext& fc, int context, int value) {
  int symbol = number_symbol(value);
  return symbol_rate(fc, context, symbol) + BIT * NUMBER_BITS[symbol];
}
