// The symbols of one block, in packet order, for a Writer or a Reader. docs/format.md is the
// same in prose. When reading, the values passed to the coder are ignored.
#pragma once
#include "../common/loop_filter.h"
#include "coarse_syntax.h"
#include "quadtree.h"
// The shared code calls the team functions above.
#include "../common/intra_edge.h"
#include "../common/light.h"

// Fills the tables that a slice adapts: those that the frame passes on, or else `spare`.
INLINE Cdfs& starting_cdfs(const FrameContext& fc, int slice, Cdfs& spare) {
  long at = long(slice) * CONTEXTS * SYMBOLS;
  Cdfs& tables = fc.adapted_cdfs ? *reinterpret_cast<Cdfs*>(fc.adapted_cdfs + at) : spare;
  __builtin_memcpy(&tables, fc.inherited_cdfs ? fc.inherited_cdfs + at : fc.cdfs, sizeof tables);
  return tables;
}

template <class Coder>
class Syntax {
 public:
  Syntax(const FrameContext& fc, Coder& coder) : fc(fc), coder(coder) {}

  u32 next_term = 0;  // where in the list the next term that is read goes

  // What comes before a slice's blocks. The first slice speaks for the whole frame. This and `row`
  // return false if what was read is out of range.
  bool start(int slice) {
    Light light = fc.light;  // READ_LIGHT has read it already
    if (!slice && !fc.key && fc.tools & LIGHT_COMPENSATION) code_light(coder, light);
    if (!fc.key && fc.tools & QUADTREE) tier = coder.symbol(TIER_CONTEXT + fc.layer, fc.tier);
    if (tier >= TIERS) return false;
    if (slice) return true;
    if (fc.tools & LOOP_FILTER && !code_filter_gains(fc, coder)) return false;
    return !(fc.tools & COARSE_LAYER) || code_coarse_layer(fc, coder, tier);
  }

  INLINE bool row(int row) {
    bool starts_slice = row % fc.slice_rows == 0;
    bool has_tree = !fc.key && fc.tools & QUADTREE;
    Quadtree tree(fc, coder, tier, row);
    for (int column = 0; column < fc.columns; column++) {
      Block* block = fc.blocks + row * fc.columns + column;
      left = column ? block - 1 : nullptr;
      up = starts_slice ? nullptr : block - fc.columns;
      if (!(has_tree ? tree.code(column) : code_mode(*block, column))) return false;
      if (block->merged == ROOT_SIZE && block->skipped == ROOT_SIZE) column += ROOT_SIZE - 1;
      if (block->skipped) continue;
      if (block->intra) intra_modes(*block);
      if (!patches(*block)) return false;
    }
    return true;
  }

 private:
  static constexpr bool READS = Coder::READS;

  const FrameContext& fc;
  Coder& coder;
  const Block *left, *up;
  int tier = 0;
  int last_step_offset = 0;

  static INLINE int activity(const Block* b) {
    return !b ? 0 : b->intra ? 3 : b->split ? 2 : load<u64>(b->counts) != 0;
  }
  static INLINE int luma_layout(const Block* b) {
    return !b ? 0 : b->large ? 1 : has_luma(*b) ? 2 : 0;
  }

  void intra_modes(Block& block) {
    for (int quarter = 0; quarter < 4; quarter++) {
      int mode = block.modes[0];
      if (block.split || !quarter)
        mode = coder.symbol(LUMA_MODE_CONTEXT + luma_mode_pair(block, left, up, quarter),
                            block.modes[quarter]);
      keep<Coder>(block.modes[quarter], mode);
    }
    int context = CHROMA_MODE_CONTEXT + block.modes[0];
    keep<Coder>(block.chroma_mode, coder.symbol(context, block.chroma_mode));
  }

  INLINE int mode_context(int distinct) const {
    if (fc.key) return KEY_MODE_CONTEXT + (left && left->split) + (up && up->split);
    return MODE_CONTEXT + (distinct - 1) * 16 + activity(left) * 4 + activity(up);
  }

  // Without a quadtree each block has a mode symbol: twice its Motion, plus 1 if it has atoms or is
  // intra and split.
  INLINE bool code_mode(Block& block, int column) {
    if (READS) block = Block{};
    CodedNeighbours n(fc, &block, column, up, 1);
    MergeCandidates candidates(n);
    int mode = READS         ? 0
               : block.intra ? 2 * INTRA + block.split
               : block.split ? 2 * SPLIT + has_terms(block)
                             : 2 * candidates.motion_of(block.vectors[0]) + has_terms(block);
    mode = coder.symbol(mode_context(candidates.distinct), mode);
    int motion = mode >> 1;
    if (motion > INTRA || (fc.key && motion != INTRA)) return false;
    keep<Coder>(block.intra, motion == INTRA);
    keep<Coder>(block.split, motion == INTRA ? mode & 1 : motion == SPLIT);
    block.skipped = motion != INTRA && !(mode & 1);
    if (motion == SPLIT) code_quarter_vectors(fc, coder, block, n, candidates.at[0]);
    if (motion >= SPLIT) return true;
    int context = DELTA_CONTEXT + candidates.distinct - 1;
    MotionVector v = code_vector(coder, context, candidates, motion, block.vectors[0]);
    for (MotionVector& stored : block.vectors) keep<Coder>(stored, v);
    return true;
  }

  void step_offset(Block& block) {
    last_step_offset = code_step_offset(coder, block.step_offset, left, up, last_step_offset);
    keep<Coder>(block.step_offset, last_step_offset);
  }

  static INLINE int count_in(const Block* b, int patch) {
    return !b ? 0 : b->large && patch < 4 ? (b->counts[0] + 1) >> 1 : b->counts[patch];
  }

  INLINE int count_class(const Block& block, int patch) const {
    if (patch >= 4)
      return neighbours_class(count_in(left, patch) + count_in(up, patch) +
                              (patch == 5 ? block.counts[4] : 0));
    if (patch == 3 && !(block.counts[0] | block.counts[1] | block.counts[2])) return 9;
    return neighbours_class((patch & 1 ? block.counts[patch - 1] : count_in(left, patch + 1)) +
                            (patch & 2 ? block.counts[patch - 2] : count_in(up, patch + 2)));
  }

  bool patches(Block& block) {
    int context = LAYOUT_CONTEXT + (block.intra * 2 + block.split) * 27 + luma_layout(left) * 9 +
                  luma_layout(up) * 3 + (left && has_chroma(*left)) + (up && has_chroma(*up));
    int layout = coder.symbol(
        context, luma_layout(&block) * 4 + (block.counts[4] > 0) * 2 + (block.counts[5] > 0));
    int luma = layout >> 2;
    if (luma == 3 || (luma == 1 && block.intra && block.split)) return false;
    keep<Coder>(block.large, luma == 1);
    keep<Coder>(block.first_term, next_term);
    Term* terms = fc.terms + block.first_term;
    u32 present = (luma == 2 ? 15 : luma) | (layout & 2) << 3 | (layout & 1) << 5;
    for (; present; present &= present - 1) {
      int patch = lowest_bit(present);
      if (!code_sparse(fc, coder, patch_kind(block, patch), block.modes[patch & 3],
                       count_class(block, patch), block.counts[patch], block.banks[patch], terms))
        return false;
      terms += block.counts[patch];
      next_term += block.counts[patch];
    }
    if (fc.has_step_offsets && has_terms(block)) step_offset(block);
    return true;
  }
};
