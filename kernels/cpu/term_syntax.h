// The symbols of a sparse code, for a Writer or a Reader.
#pragma once
#include "range_coder.h"

// Keeps what a Reader has read. What a Writer has written is there already.
template <class Coder, class T, class U>
INLINE void keep(T& field, U value) {
  if (Coder::READS) field = T(value);
}

// Any symbol but 0 stands for true.
template <class Coder>
INLINE bool code_flag(Coder& coder, int context, bool value) {
  return coder.symbol(context, value);
}

// A symbol names a range, and plain bits pick from it.
template <class Coder>
INLINE int code_number(Coder& coder, int context, int value, int adaptation = BLOCK_ADAPTATION) {
  int symbol = coder.symbol(context, Coder::READS ? 0 : number_symbol(value), adaptation);
  if (symbol < 8) return symbol;
  int rest = 0;
  for (int i = NUMBER_BITS[symbol] - 1; i >= 0; i--)
    rest = rest * 2 + coder.bit((value - NUMBER_BASE[symbol]) >> i & 1);
  return NUMBER_BASE[symbol] + rest;
}

// The class of the sum of the counts of the patches to the left and above.
INLINE int neighbours_class(int sum) { return sum ? 1 + PLACE_CLASS[min(sum - 1, 64)] : 0; }

// Run-level coding by rising atom: the gap since the last one, the magnitude and the sign.
template <class Coder>
INLINE bool code_terms(Coder& coder, Term* term, int count, int kind, int bank) {
  constexpr bool READS = Coder::READS;
  Coder local = coder;
  int next = 0, before = 0;
  for (int later = count - 1; later >= 0; later--, term++) {
    int atom = next + code_number(local, gap_context(kind, bank, later, next),
                                  READS ? 0 : term->atom - next, TERM_ADAPTATION);
    if (atom >= ATOMS) return false;
    before = 1 + code_number(local, level_context(kind, later, atom, before),
                             READS ? 0 : magnitude(term->level) - 1, TERM_ADAPTATION);
    int negative = local.bit(!READS && term->level < 0);
    keep<Coder>(*term, Term{i16(atom), i16((before ^ -negative) + negative)});
    next = atom + 1;
  }
  coder = local;
  return true;
}

// A patch's count, bank and terms. `mode` is the intra mode that predicted it. Returns false if
// what was read is out of range.
template <class Coder, class Field>
INLINE bool code_sparse(const FrameContext& fc, Coder& coder, int kind, int mode, int neighbours,
                        Field& stored_count, Field& stored_bank, Term* terms) {
  int least = least_count(kind);
  int count = least + code_number(coder, count_context(kind, neighbours), stored_count - least);
  if (count > ATOMS) return false;
  keep<Coder>(stored_count, count);
  if (!count) return true;
  int bank = 0;
  if (fc.bank_count[kind] > 1) bank = coder.symbol(bank_context(kind, mode, count), stored_bank);
  keep<Coder>(stored_bank, bank);
  return bank < fc.bank_count[kind] && code_terms(coder, terms, count, kind, bank);
}
