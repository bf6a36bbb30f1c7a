// Codes one block from the decoded pixels left of and above it, which must be final.
#pragma once
#include "inter.h"

// Guesses at the symbols that make a block intra, and split.
constexpr int INTRA_PRICE = 64, QUARTERS_PRICE = 32;

struct IntraSpace {
  Edge outer, inner, second;
  Tile built;
};

struct ModeChoice {
  int mode, runner_up;
  Cost cost;
};

// The two most promising modes for a luma area, by estimated cost.
template <int N>
INLINE ModeChoice choose_mode(const Job& job, BlockSpace& s, const Edge& edge, int slot, int pair) {
  constexpr int kind = N == 16 ? INTRA_LARGE : INTRA_SMALL;
  u8* prediction = s.prediction.at + (N == 16 ? 0 : corner(slot));
  u32 wanted = 0xFFFF, tried = 0;
  if (job.effort.intra_trials < 2)
    wanted = 1 << PLANAR | 1 << VERTICAL | 1 << HORIZONTAL | 1 << pair / MODES | 1 << pair % MODES;
  if (job.effort.intra_trials == 1) wanted |= 1 << 3 | 1 << 8 | 1 << 10;
  Cost best = NEVER, second = NEVER;
  for (int round = 0; round < 2; round++) {
    for (u32 left = wanted & ~tried; left; left &= left - 1) {
      int mode = lowest_bit(left);
      predict_intra<N>(edge, mode, prediction);
      Cost key =
          (estimate<N>(job, s, kind, slot) + price(job, LUMA_MODE_CONTEXT + pair, mode)) * MODES +
          mode;
      second = lesser(second, greater(best, key));
      best = lesser(best, key);
    }
    tried = wanted;
    if (job.effort.intra_trials) wanted = (5u << best % MODES) >> 1 & 0xFFFF;
  }
  return {int(best % MODES), int(second % MODES), best / MODES};
}

// Codes a luma area into its slot and leaves its prediction in the tile. Updates the mode.
template <int N>
INLINE Cost code_area(const Job& job, BlockSpace& s, const Edge& edge, int slot, int pair,
                      ModeChoice& choice) {
  constexpr int kind = N == 16 ? INTRA_LARGE : INTRA_SMALL;
  u8* prediction = s.prediction.at + (N == 16 ? 0 : corner(slot));
  Cost best = NEVER;
  for (int trial = 0; trial < (job.effort.intra_trials > 2 ? 2 : 1); trial++) {
    int mode = trial ? choice.runner_up : choice.mode;
    predict_intra<N>(edge, mode, prediction);
    Residual r = take_residual<N>(job, s, kind, slot);
    Cost cost = code_patch(job, s, kind, mode, slot, r, trial ? s.spare : s.codes[slot]) +
                price(job, LUMA_MODE_CONTEXT + pair, mode);
    if (cost >= best) {
      predict_intra<N>(edge, choice.mode, prediction);
      break;
    }
    best = cost, choice.mode = mode;
    if (!trial) continue;
    each(s.spare.count, [&](int i) { s.codes[slot].terms[i] = s.spare.terms[i]; });
    if (leader()) s.codes[slot].count = s.spare.count, s.codes[slot].bank = s.spare.bank;
    sync();
  }
  return best;
}

// Codes luma in quarters into `built`, giving up as soon as the cost passes `limit`.
INLINE Cost code_quarters(const Job& job, BlockSpace& s, IntraSpace& t, Block& block,
                          const Block* left, const Block* up, Cost limit) {
  Cost cost = QUARTERS_PRICE;
#pragma unroll
  for (int quarter = 0; quarter < 4; quarter++) {
    if (cost >= limit) break;
    int pair = luma_mode_pair(block, left, up, quarter);
    quarter_edge(t.outer, s.prediction, quarter, t.inner);
    ModeChoice choice = choose_mode<8>(job, s, t.inner, quarter, pair);
    cost += code_area<8>(job, s, t.inner, quarter, pair, choice);
    block.modes[quarter] = u8(choice.mode);
    apply_code(job, s, INTRA_SMALL, quarter, s.prediction);
  }
  return cost;
}

INLINE Cost code_intra_chroma(const Job& job, BlockSpace& s, IntraSpace& t, Block& block,
                              int column, int row) {
  load_edge<8>(job, job.picture.u, column, row, t.inner);
  load_edge<8>(job, job.picture.v, column, row, t.second);
  int context = CHROMA_MODE_CONTEXT + block.modes[0];
  u32 wanted = 1 << PLANAR | 1 << FLAT | 1 << block.modes[0];
  if (job.effort.intra_trials) wanted |= 1 << VERTICAL | 1 << HORIZONTAL;
  if (job.effort.intra_trials > 1) wanted = 0xFFFF;
  Cost best = NEVER;
  for (; wanted; wanted &= wanted - 1) {
    int mode = lowest_bit(wanted);
    predict_intra<8>(t.inner, mode, s.prediction.at + corner(4));
    predict_intra<8>(t.second, mode, s.prediction.at + corner(5));
    Cost cost =
        estimate<8>(job, s, CHROMA, 4) + estimate<8>(job, s, CHROMA, 5) + price(job, context, mode);
    best = lesser(best, cost * MODES + mode);
  }
  block.chroma_mode = u8(best % MODES);
  predict_intra<8>(t.inner, block.chroma_mode, s.prediction.at + corner(4));
  predict_intra<8>(t.second, block.chroma_mode, s.prediction.at + corner(5));
  Cost cost = price(job, context, block.chroma_mode);
  for (int patch = 4; patch < PATCHES; patch++) {
    int at = corner(patch);
    cost += code_chroma(job, s, patch, squared_error<8>(s.source.at + at, s.prediction.at + at));
    apply_code(job, s, CHROMA, patch, s.prediction);
  }
  return cost;
}

// In a predicted frame the block stays as it is unless intra beats its `cost`.
INLINE void code_intra_block(const Job& job, BlockSpace& s, IntraSpace& t, int column, int row) {
  Block& stored = job.blocks[row * job.columns + column];
  Block block = stored;
  const Block* left = column ? &stored - 1 : nullptr;
  const Block* up = row % job.slice_rows ? &stored - job.columns : nullptr;
  Cost limit = job.key ? NEVER : block.cost - INTRA_PRICE;
  load_tile(job, job.source, column, row, s.source);
  load_edge<16>(job, job.picture.y, column, row, t.outer);

  int pair = luma_mode_pair(block, left, up, 0);
  ModeChoice choice = choose_mode<16>(job, s, t.outer, LARGE, pair);
  if (choice.cost - (choice.cost >> (job.effort.intra_trials > 1 ? 1 : 3)) > limit) return;
  Cost cost = code_area<16>(job, s, t.outer, LARGE, pair, choice);
  apply_code(job, s, INTRA_LARGE, LARGE, s.prediction);
  copy_luma(s.prediction, t.built);
  bool smooth = !s.codes[LARGE].count && job.effort.intra_trials < 2;
  Cost small = smooth ? NEVER : code_quarters(job, s, t, block, left, up, lesser(cost, limit));
  if (lesser(cost, small) >= limit) return;
  block.intra = 1, block.split = small < cost, block.large = !block.split;
  if (block.large) {
    copy_luma(t.built, s.prediction);
    block.modes[0] = block.modes[1] = block.modes[2] = block.modes[3] = u8(choice.mode);
  }
  if (lesser(cost, small) + code_intra_chroma(job, s, t, block, column, row) >= limit) return;
  emit_codes(job, s, block, row);
  store_tile(job, job.picture, column, row, s.prediction);
  sync();
  if (leader()) stored = block;
}
