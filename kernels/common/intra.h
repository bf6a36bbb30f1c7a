// Codes one block from the decoded pixels left of and above it, which must be final.
#pragma once
#include "inter.h"

// Typical rates of the mode symbol, beyond what the alternative pays.
constexpr int INTRA_RATE = 64;     // intra, in a predicted frame
constexpr int QUARTERS_RATE = 32;  // a split

struct IntraScratch {
  IntraEdge outer, inner, second;
  BlockSamples built;
};

struct ModeChoice {
  int mode, runner_up;
  Cost cost;
};

// The two most promising modes for a luma area, by a coarse-to-fine search on estimated cost. The
// first round tries the most probable modes and a spread of directions, and the second the best
// one's neighbours. Sets of modes are bit masks.
template <int N>
INLINE ModeChoice choose_mode(const FrameContext& fc, BlockScratch& s, const IntraEdge& edge,
                              int slot, int pair) {
  constexpr int kind = N == 16 ? INTRA_LARGE : INTRA_SMALL;
  u8* prediction = s.prediction.at + (N == 16 ? 0 : patch_offset(slot));
  u32 wanted = 0xFFFF, tried = 0;
  if (fc.speed.intra_trials < 2)
    wanted = 1 << PLANAR | 1 << VERTICAL | 1 << HORIZONTAL | 1 << pair / MODES | 1 << pair % MODES;
  if (fc.speed.intra_trials == 1) wanted |= 1 << 3 | 1 << 8 | 1 << 10;
  Cost best = MAX_COST, second = MAX_COST;
  for (int round = 0; round < 2; round++) {
    for (u32 left = wanted & ~tried; left; left &= left - 1) {
      int mode = lowest_bit(left);
      predict_intra<N>(edge, mode, prediction);
      // The mode rides in the low bits, so one minimum finds both.
      Cost key =
          (estimate<N>(fc, s, kind, slot) + symbol_rate(fc, LUMA_MODE_CONTEXT + pair, mode)) *
              MODES +
          mode;
      second = min(second, max(best, key));
      best = min(best, key);
    }
    tried = wanted;
    if (fc.speed.intra_trials) wanted = (0b101u << best % MODES) >> 1 & 0xFFFF;
  }
  return {int(best % MODES), int(second % MODES), best / MODES};
}

// Codes a luma area into its slot and leaves its prediction in the block. Updates the mode.
template <int N>
INLINE Cost code_area(const FrameContext& fc, BlockScratch& s, const IntraEdge& edge, int slot,
                      int pair, ModeChoice& choice) {
  constexpr int kind = N == 16 ? INTRA_LARGE : INTRA_SMALL;
  u8* prediction = s.prediction.at + (N == 16 ? 0 : patch_offset(slot));
  Cost best = MAX_COST;
  for (int trial = 0; trial < (fc.speed.intra_trials > 2 ? 2 : 1); trial++) {
    int mode = trial ? choice.runner_up : choice.mode;
    predict_intra<N>(edge, mode, prediction);
    Residual r = take_residual<N>(fc, s, kind, slot);
    Cost cost = code_patch(fc, s, kind, mode, slot, r, trial ? s.spare : s.codes[slot]) +
                symbol_rate(fc, LUMA_MODE_CONTEXT + pair, mode);
    if (cost >= best) {
      predict_intra<N>(edge, choice.mode, prediction);
      break;
    }
    best = cost;
    choice.mode = mode;
    if (!trial) continue;
    each(s.spare.count, [&](int i) { s.codes[slot].terms[i] = s.spare.terms[i]; });
    if (leader()) {
      s.codes[slot].count = s.spare.count;
      s.codes[slot].bank = s.spare.bank;
    }
    sync();
  }
  return best;
}

// Codes luma in quarters into `built`, giving up as soon as the cost passes `limit`.
INLINE Cost code_quarters(const FrameContext& fc, BlockScratch& s, IntraScratch& t, Block& block,
                          const Block* left, const Block* up, Cost limit) {
  Cost cost = QUARTERS_RATE;
#pragma unroll
  for (int quarter = 0; quarter < 4; quarter++) {
    if (cost >= limit) break;
    int pair = luma_mode_pair(block, left, up, quarter);
    quarter_edge(t.outer, s.prediction, quarter, t.inner);
    ModeChoice choice = choose_mode<8>(fc, s, t.inner, quarter, pair);
    cost += code_area<8>(fc, s, t.inner, quarter, pair, choice);
    block.modes[quarter] = u8(choice.mode);
    apply_code(fc, s, INTRA_SMALL, quarter, s.prediction);
  }
  return cost;
}

// Picks one mode for U and V by estimated cost, and codes both.
INLINE Cost code_intra_chroma(const FrameContext& fc, BlockScratch& s, IntraScratch& t,
                              Block& block, int column, int row) {
  load_edge<8>(fc, fc.recon.u, column, row, t.inner);
  load_edge<8>(fc, fc.recon.v, column, row, t.second);
  int context = CHROMA_MODE_CONTEXT + block.modes[0];
  u32 wanted = 1 << PLANAR | 1 << DC | 1 << block.modes[0];
  if (fc.speed.intra_trials) wanted |= 1 << VERTICAL | 1 << HORIZONTAL;
  if (fc.speed.intra_trials > 1) wanted = 0xFFFF;
  Cost best = MAX_COST;
  for (; wanted; wanted &= wanted - 1) {
    int mode = lowest_bit(wanted);
    predict_intra<8>(t.inner, mode, s.prediction.at + patch_offset(4));
    predict_intra<8>(t.second, mode, s.prediction.at + patch_offset(5));
    Cost cost = estimate<8>(fc, s, CHROMA, 4) + estimate<8>(fc, s, CHROMA, 5) +
                symbol_rate(fc, context, mode);
    best = min(best, cost * MODES + mode);
  }
  block.chroma_mode = u8(best % MODES);
  predict_intra<8>(t.inner, block.chroma_mode, s.prediction.at + patch_offset(4));
  predict_intra<8>(t.second, block.chroma_mode, s.prediction.at + patch_offset(5));
  Cost cost = symbol_rate(fc, context, block.chroma_mode);
  for (int patch = 4; patch < PATCHES; patch++) {
    int at = patch_offset(patch);
    cost += code_chroma(fc, s, patch, squared_error<8>(s.source.at + at, s.prediction.at + at));
    apply_code(fc, s, CHROMA, patch, s.prediction);
  }
  return cost;
}

// In a predicted frame the block stays as it is unless intra beats its `cost`.
INLINE void code_intra_block(const FrameContext& fc, BlockScratch& s, IntraScratch& t, int column,
                             int row) {
  Block& stored = fc.blocks[row * fc.columns + column];
  Block block = stored;
  const Block* left = column ? &stored - 1 : nullptr;
  const Block* up = row % fc.slice_rows ? &stored - fc.columns : nullptr;
  Cost limit = fc.key ? MAX_COST : block.cost - INTRA_RATE;
  load_steps(fc, s, column, row);
  load_block(fc, fc.source, column, row, s.source);
  load_edge<16>(fc, fc.recon.y, column, row, t.outer);

  int pair = luma_mode_pair(block, left, up, 0);
  ModeChoice choice = choose_mode<16>(fc, s, t.outer, LARGE, pair);
  // Early termination. Coding may beat the estimate by an eighth, or in a full search by half.
  if (choice.cost - (choice.cost >> (fc.speed.intra_trials > 1 ? 1 : 3)) > limit) return;
  Cost cost = code_area<16>(fc, s, t.outer, LARGE, pair, choice);
  apply_code(fc, s, INTRA_LARGE, LARGE, s.prediction);
  copy_luma(s.prediction, t.built);
  // A block that needs no atoms unsplit seldom gains from quarters.
  bool smooth = !s.codes[LARGE].count && fc.speed.intra_trials < 2;
  Cost small = smooth ? MAX_COST : code_quarters(fc, s, t, block, left, up, min(cost, limit));
  if (min(cost, small) >= limit) return;
  block.intra = 1;
  block.split = small < cost;
  block.large = !block.split;
  if (block.large) {
    copy_luma(t.built, s.prediction);
    block.modes[0] = block.modes[1] = block.modes[2] = block.modes[3] = u8(choice.mode);
  }
  if (min(cost, small) + code_intra_chroma(fc, s, t, block, column, row) >= limit) return;
  emit_codes(fc, s, block, row);
  store_block(fc, fc.recon, column, row, s.prediction);
  int inter_error = fc.key ? 0 : fc.stats[row * fc.columns + column].inter_error;
  store_stats(fc, s, column, row, inter_error, squared_error<16>(s.source.at, s.prediction.at));
  sync();
  if (leader()) stored = block;
}
