// Codes one block from the decoded pixels left of and above it, which must be final.
#pragma once
#include "inter.h"

// Typical rates of the mode symbol, beyond what the alternative pays.
constexpr int INTRA_RATE = 72;     // intra, in a predicted frame
constexpr int QUARTERS_RATE = 80;  // a split, with what its modes do to the contexts of the next

struct IntraScratch {
  IntraEdge outer, inner, second;
  SparseCode spare;
};

struct ModeChoice {
  int mode, runner_up;
};

// A block that intra coding is tried on.
struct IntraBlock {
  Block block;
  const Block *left, *up;
  int column, row;
  Cost limit;  // what it has to beat
};

INLINE void copy_code(const SparseCode& from, SparseCode& to) {
  each(from.count, [&](int i) { to.terms[i] = from.terms[i]; });
  if (leader()) {
    to.count = from.count;
    to.bank = from.bank;
  }
  sync();
}

// The two most promising modes for a luma area, by a coarse-to-fine search on estimated cost. The
// first round tries the most probable modes and a spread of directions, and the second the best
// one's neighbours. Sets of modes are bit masks.
template <int N>
INLINE ModeChoice choose_mode(const FrameContext& fc, BlockScratch& s, const IntraEdge& edge,
                              int slot, int pair) {
  int at = N == 16 ? 0 : patch_offset(slot);
  u32 wanted = 0xFFFF, tried = 0;
  if (fc.speed.intra_trials < 2)
    wanted = 1 << PLANAR | 1 << VERTICAL | 1 << HORIZONTAL | 1 << pair / MODES | 1 << pair % MODES;
  if (fc.speed.intra_trials == 1) wanted |= 1 << 3 | 1 << 8 | 1 << 10;
  int best = 1 << 30, second = 1 << 30;
  for (int round = 0; round < 2; round++) {
    for (u32 left = wanted & ~tried; left; left &= left - 1) {
      int mode = lowest_bit(left);
      predict_intra<N>(edge, mode, s.prediction.at + at);
      // The mode rides in the low bits, so one minimum finds both.
      int cost = residual_cost<N>(s.source.at + at, s.prediction.at + at, s.luma.inverse_lambda);
      int key = (cost + symbol_rate(fc, LUMA_MODE_CONTEXT + pair, mode)) * MODES + mode;
      second = min(second, max(best, key));
      best = min(best, key);
    }
    tried = wanted;
    if (fc.speed.intra_trials) wanted = (0b101u << best % MODES) >> 1 & 0xFFFF;
  }
  return {best % MODES, second % MODES};
}

// Codes a luma area into its slot and leaves its prediction in the block. Updates the mode.
template <int N>
INLINE Cost code_area(const FrameContext& fc, BlockScratch& s, SparseCode& spare,
                      const IntraEdge& edge, int slot, int pair, ModeChoice& choice) {
  constexpr int kind = N == 16 ? INTRA_LARGE : INTRA_SMALL;
  u8* prediction = s.prediction.at + (N == 16 ? 0 : patch_offset(slot));
  Cost best = MAX_COST;
  for (int trial = 0; trial < (fc.speed.intra_trials > 2 ? 2 : 1); trial++) {
    int mode = trial ? choice.runner_up : choice.mode;
    predict_intra<N>(edge, mode, prediction);
    Residual r = take_residual<N>(fc, s, kind, slot);
    Cost cost = code_patch(fc, s, kind, mode, slot, r, trial ? spare : s.codes[slot]) +
                symbol_rate(fc, LUMA_MODE_CONTEXT + pair, mode);
    if (cost >= best) {
      predict_intra<N>(edge, choice.mode, prediction);
      break;
    }
    best = cost;
    choice.mode = mode;
    if (trial) copy_code(spare, s.codes[slot]);
  }
  return best;
}

// Codes luma as one area, and leaves its pixels in the block. MAX_COST if it cannot win.
INLINE Cost code_unsplit(const FrameContext& fc, BlockScratch& s, IntraScratch& t, IntraBlock& b) {
  int pair = luma_mode_pair(b.block, b.left, b.up, 0);
  ModeChoice choice = choose_mode<16>(fc, s, t.outer, LARGE, pair);
  if (!fc.key) {
    // Early termination. Coding may beat the estimate by an eighth, or in a full search by half.
    predict_intra<16>(t.outer, choice.mode, s.prediction.at);
    Cost guess = take_residual<16>(fc, s, INTRA_LARGE, LARGE).estimate();
    if (guess - (guess >> (fc.speed.intra_trials > 1 ? 1 : 3)) > b.limit) return MAX_COST;
  }
  Cost cost = code_area<16>(fc, s, t.spare, t.outer, LARGE, pair, choice);
  apply_code(fc, s, INTRA_LARGE, LARGE, s.prediction);
  b.block.large = 1;
  b.block.split = 0;
#pragma unroll
  for (int quarter = 0; quarter < 4; quarter++) b.block.modes[quarter] = u8(choice.mode);
  return cost;
}

// What quarters have to beat, given the unsplit luma's cost. A smooth block seldom gains from them.
INLINE Cost quarters_limit(const FrameContext& fc, const IntraBlock& b, Cost unsplit) {
  return unsplit < fc.speed.intra_split_cost || unsplit == MAX_COST ? 0 : min(unsplit, b.limit);
}

// Codes the first `count` luma quarters, giving up as soon as the cost reaches `limit()`.
template <class Limit>
INLINE Cost code_quarters(const FrameContext& fc, BlockScratch& s, IntraScratch& t, IntraBlock& b,
                          int count, Limit limit) {
  Cost cost = QUARTERS_RATE;
  b.block.large = 0;
  b.block.split = 1;
#pragma unroll
  for (int quarter = 0; quarter < 4; quarter++) {
    if (quarter == count || cost >= limit()) break;
    int pair = luma_mode_pair(b.block, b.left, b.up, quarter);
    quarter_edge(t.outer, s.prediction, quarter, t.inner);
    ModeChoice choice = choose_mode<8>(fc, s, t.inner, quarter, pair);
    cost += code_area<8>(fc, s, t.spare, t.inner, quarter, pair, choice);
    b.block.modes[quarter] = u8(choice.mode);
    apply_code(fc, s, INTRA_SMALL, quarter, s.prediction);
  }
  return cost;
}

// Picks one mode for U and V by estimated cost, and codes both.
INLINE Cost code_intra_chroma(const FrameContext& fc, BlockScratch& s, IntraScratch& t,
                              IntraBlock& b) {
  Block& block = b.block;
  load_edge<8>(fc, fc.recon.u, b.column, b.row, t.inner);
  load_edge<8>(fc, fc.recon.v, b.column, b.row, t.second);
  int context = CHROMA_MODE_CONTEXT + block.modes[0];
  u32 wanted = 1 << PLANAR | 1 << DC | 1 << block.modes[0];
  if (fc.speed.intra_trials) wanted |= 1 << VERTICAL | 1 << HORIZONTAL;
  if (fc.speed.intra_trials > 1) wanted = 0xFFFF;
  Cost best = MAX_COST;
  for (; wanted; wanted &= wanted - 1) {
    int mode = lowest_bit(wanted);
    predict_intra<8>(t.inner, mode, s.prediction.at + patch_offset(4));
    predict_intra<8>(t.second, mode, s.prediction.at + patch_offset(5));
    Cost cost = symbol_rate(fc, context, mode);
    for (int patch = 4; patch < PATCHES; patch++) {
      int at = patch_offset(patch);
      cost += residual_cost<8>(s.source.at + at, s.prediction.at + at, s.chroma.inverse_lambda);
    }
    best = min(best, cost * MODES + mode);
  }
  block.chroma_mode = u8(best % MODES);
  predict_intra<8>(t.inner, block.chroma_mode, s.prediction.at + patch_offset(4));
  predict_intra<8>(t.second, block.chroma_mode, s.prediction.at + patch_offset(5));
  Cost cost = symbol_rate(fc, context, block.chroma_mode);
  for (int patch = 4; patch < PATCHES; patch++) {
    cost += code_chroma(fc, s, patch, take_residual<8>(fc, s, CHROMA, patch));
    apply_code(fc, s, CHROMA, patch, s.prediction);
  }
  return cost;
}

// In a predicted frame the block stays as it is unless intra beats its `cost`.
INLINE IntraBlock load_intra_block(const FrameContext& fc, BlockScratch& s, IntraScratch& t,
                                   int column, int row) {
  const Block* stored = fc.blocks + row * fc.columns + column;
  load_steps(fc, s, column, row);
  load_block(fc, source_of(fc, row), column, row, s.source);
  load_edge<16>(fc, fc.recon.y, column, row, t.outer);
  const Block* left = starts_tile(fc, column) ? nullptr : stored - 1;
  const Block* up = row % fc.slice_rows ? stored - fc.columns : nullptr;
  return {
      motion_only(*stored), left, up, column, row, fc.key ? MAX_COST : stored->cost - INTRA_RATE};
}

INLINE void store_intra_block(const FrameContext& fc, const BlockScratch& s, IntraBlock& b) {
  int index = b.row * fc.columns + b.column;
  b.block.intra = 1;
  emit_codes(fc, s, b.block, b.row);
  store_block(fc, fc.recon, b.column, b.row, s.prediction);
  int inter_error = fc.key ? 0 : fc.stats[index].inter_error;
  store_stats(fc, s, b.column, b.row, inter_error, patch_errors(s.source, s.prediction));
  sync();
  if (leader()) fc.blocks[index] = b.block;
}
