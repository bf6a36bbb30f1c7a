// The symbols of one block, in packet order, for a Writer or a Reader. docs/format.md is the
// same in prose. When reading, the values passed to the coder are ignored.
#pragma once
#include "../common/loop_filter.h"
#include "range_coder.h"
// The edge code calls the team functions above.
#include "../common/intra_edge.h"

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

  // Returns false if what was read cannot be a block.
  INLINE bool row(int row) {
    Block* block = fc.blocks + row * fc.columns;
    bool top = row % fc.slice_rows != 0;
    for (int column = 0; column < fc.columns; column++, block++) {
      left = column ? block - 1 : nullptr;
      up = top ? block - fc.columns : nullptr;
      diagonal = !top ? nullptr : column + 1 < fc.columns ? up + 1 : column ? up - 1 : nullptr;
      if (READS) *block = Block{};
      if (!code_block(*block)) return false;
    }
    return true;
  }

 private:
  static constexpr bool READS = Coder::READS;
  // A mode symbol is twice one of these, plus 1 if the block has atoms or is intra and split.
  enum Motion { NEAR_FIRST = 3, NEAR_SECOND, QUARTERS, INTRA };

  const FrameContext& fc;
  Coder& coder;
  const Block *left, *up, *diagonal;
  MotionVector candidates[3];
  int last_step_offset = 0;

  template <class T, class U>
  static INLINE void set(T& field, U value) {
    if (READS) field = T(value);
  }

  // A symbol names a range, and plain bits pick from it.
  static INLINE int number(Coder& coder, int context, int value,
                           int adaptation = BLOCK_ADAPTATION) {
    int symbol = coder.symbol(context, READS ? 0 : number_symbol(value), adaptation);
    if (symbol < 8) return symbol;
    int rest = 0;
    for (int i = NUMBER_BITS[symbol] - 1; i >= 0; i--)
      rest = rest * 2 + coder.bit((value - NUMBER_BASE[symbol]) >> i & 1);
    return NUMBER_BASE[symbol] + rest;
  }

  static INLINE bool is_inter(const Block* b) { return b && !b->intra; }
  static INLINE int distance(MotionVector a, MotionVector b) {
    return magnitude(a.x - b.x) + magnitude(a.y - b.y);
  }
  static INLINE int activity(const Block* b) {
    return !b ? 0 : b->intra ? 3 : b->split ? 2 : load<u64>(b->counts) != 0;
  }
  static INLINE int luma_layout(const Block* b) {
    return !b ? 0 : b->large ? 1 : has_luma(*b) ? 2 : 0;
  }

  // Fills the merge candidates with the neighbours' distinct vectors, then zeros. Returns how many
  // differ.
  INLINE int find_candidates() {
    int found = 0;
    candidates[0] = candidates[1] = candidates[2] = MotionVector{0, 0};
    auto add = [&](const Block* b, int quarter) {
      if (!is_inter(b)) return;
      MotionVector v = b->vectors[quarter];
      if ((found < 1 || v != candidates[0]) && (found < 2 || v != candidates[1]))
        candidates[found++] = v;
    };
    add(left, 1);
    add(up, 2);
    add(diagonal, 2);
    return max(found, 1);
  }

  INLINE int motion_of(const Block& block) const {
    if (block.intra) return INTRA;
    if (block.split) return QUARTERS;
    MotionVector v = block.vectors[0];
    for (int i = 0; i < 3; i++)
      if (v == candidates[i]) return i;
    return NEAR_FIRST + (distance(v, candidates[1]) < distance(v, candidates[0]));
  }

  // A motion vector difference: both sizes up to 3 in one symbol, then any remainders and signs.
  MotionVector delta(int context, MotionVector v, MotionVector from) {
    int parts[2] = {v.x - from.x, v.y - from.y};
    int sizes = coder.symbol(DELTA_CONTEXT + context,
                             min(magnitude(parts[0]), 3) * 4 + min(magnitude(parts[1]), 3));
    for (int axis = 0; axis < 2; axis++) {
      int size = axis ? sizes & 3 : sizes >> 2;
      if (size == 3)
        size += number(coder, LONG_DELTA_CONTEXT + (sizes == 15), magnitude(parts[axis]) - 3);
      parts[axis] = size && coder.bit(parts[axis] < 0) ? -size : size;
    }
    return moved(from, parts[0], parts[1]);
  }

  void quarter_vectors(Block& block) {
    for (int quarter = 0; quarter < 4; quarter++) {
      MotionVector a = quarter & 1      ? block.vectors[quarter - 1]
                       : is_inter(left) ? left->vectors[quarter + 1]
                                        : candidates[0];
      MotionVector b = quarter & 2    ? block.vectors[quarter - 2]
                       : is_inter(up) ? up->vectors[quarter + 2]
                                      : candidates[0];
      MotionVector v = block.vectors[quarter];
      int choice = v == a ? 0 : v == b ? 1 : 2 + (distance(v, b) < distance(v, a));
      choice = coder.symbol(QUARTER_CONTEXT + quarter * 2 + (a == b), choice);
      MotionVector from = choice & 1 ? b : a;
      set(block.vectors[quarter], choice < 2 ? from : delta(3, v, from));
    }
  }

  void intra_modes(Block& block) {
    for (int quarter = 0; quarter < 4; quarter++) {
      int mode = block.modes[0];
      if (block.split || !quarter)
        mode = coder.symbol(LUMA_MODE_CONTEXT + luma_mode_pair(block, left, up, quarter),
                            block.modes[quarter]);
      set(block.modes[quarter], mode);
    }
    set(block.chroma_mode, coder.symbol(CHROMA_MODE_CONTEXT + block.modes[0], block.chroma_mode));
  }

  INLINE int mode_context(int distinct) const {
    if (fc.key) return KEY_MODE_CONTEXT + (left && left->split) + (up && up->split);
    return MODE_CONTEXT + (distinct - 1) * 16 + activity(left) * 4 + activity(up);
  }

  void step_offset(Block& block) {
    last_step_offset = code_step_offset(coder, block.step_offset, left, up, last_step_offset);
    set(block.step_offset, last_step_offset);
  }

  INLINE bool code_block(Block& block) {
    int distinct = find_candidates();
    int context = mode_context(distinct);
    int mode = READS ? 0 : motion_of(block) * 2 + (block.intra ? block.split : has_terms(block));
    mode = coder.symbol(context, mode);
    int motion = mode >> 1;
    if (motion > INTRA || (fc.key && motion != INTRA)) return false;
    if (motion == INTRA) {
      set(block.intra, 1);
      set(block.split, mode & 1);
      intra_modes(block);
      return patches(block);
    }
    if (motion == QUARTERS) {
      set(block.split, 1);
      quarter_vectors(block);
    } else {
      MotionVector v = motion < NEAR_FIRST
                           ? candidates[motion]
                           : delta(distinct - 1, block.vectors[0], candidates[motion - NEAR_FIRST]);
      for (MotionVector& stored : block.vectors) set(stored, v);
    }
    return !(mode & 1) || patches(block);
  }

  static INLINE int count_in(const Block* b, int patch) {
    return !b ? 0 : b->large && patch < 4 ? (b->counts[0] + 1) >> 1 : b->counts[patch];
  }

  // From the counts of the patches to the left and above.
  INLINE int count_context(const Block& block, int patch) const {
    int sum;
    if (patch >= 4) {
      sum = count_in(left, patch) + count_in(up, patch) + (patch == 5 ? block.counts[4] : 0);
    } else {
      if (patch == 3 && !(block.counts[0] | block.counts[1] | block.counts[2])) return 9;
      sum = (patch & 1 ? block.counts[patch - 1] : count_in(left, patch + 1)) +
            (patch & 2 ? block.counts[patch - 2] : count_in(up, patch + 2));
    }
    return sum ? 1 + PLACE_CLASS[min(sum - 1, 64)] : 0;
  }

  bool patches(Block& block) {
    int context = LAYOUT_CONTEXT + (block.intra * 2 + block.split) * 27 + luma_layout(left) * 9 +
                  luma_layout(up) * 3 + (left && has_chroma(*left)) + (up && has_chroma(*up));
    int layout = coder.symbol(
        context, luma_layout(&block) * 4 + (block.counts[4] > 0) * 2 + (block.counts[5] > 0));
    int luma = layout >> 2;
    if (luma == 3 || (luma == 1 && block.intra && block.split)) return false;
    set(block.large, luma == 1);
    set(block.first_term, next_term);
    Term* terms = fc.terms + block.first_term;
    u32 present = (luma == 2 ? 15 : luma) | (layout & 2) << 3 | (layout & 1) << 5;
    for (; present; present &= present - 1) {
      int patch = lowest_bit(present);
      int kind = patch_kind(block, patch);
      int least = patch >= 4 || block.large;
      int count = least + number(coder, COUNT_CONTEXT + kind * 10 + count_context(block, patch),
                                 block.counts[patch] - least);
      if (count > ATOMS) return false;
      set(block.counts[patch], count);
      if (!count) continue;
      int bank = 0;
      if (fc.bank_count[kind] > 1)
        bank = coder.symbol(bank_context(kind, block.modes[patch & 3], count), block.banks[patch]);
      set(block.banks[patch], bank);
      if (bank >= fc.bank_count[kind] || !code_terms(terms, count, kind, bank)) return false;
      terms += count;
      next_term += count;
    }
    if (fc.has_step_offsets && has_terms(block)) step_offset(block);
    return true;
  }

  // Run-level coding by rising atom: the gap since the last one, the magnitude and the sign.
  INLINE bool code_terms(Term* term, int count, int kind, int bank) {
    Coder local = coder;
    int next = 0, before = 0;
    for (int later = count - 1; later >= 0; later--, term++) {
      int atom = next + number(local, gap_context(kind, bank, later, next),
                               READS ? 0 : term->atom - next, TERM_ADAPTATION);
      if (atom >= ATOMS) return false;
      before = 1 + number(local, level_context(kind, later, atom, before),
                          READS ? 0 : magnitude(term->level) - 1, TERM_ADAPTATION);
      int negative = local.bit(!READS && term->level < 0);
      set(*term, Term{i16(atom), i16((before ^ -negative) + negative)});
      next = atom + 1;
    }
    coder = local;
    return true;
  }
};
