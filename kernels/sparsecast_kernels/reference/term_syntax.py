"""The symbols of a sparse code; the twin of cpu/term_syntax.h."""

from ..contexts import (
    COUNT_CONTEXTS,
    NUMBER_BITS,
    NUMBER_STARTS,
    PLACE_CLASS,
    bank_context,
    gap_context,
    least_count,
    level_context,
    number_symbol,
)
from ..errors import MalformedSlice
from ..layout import ATOMS
from .block import SparseCode
from .range_coder import Coder


def code_number(coder: Coder, context: int, value: int) -> int:
    symbol = coder.symbol(context, int(number_symbol(max(value, 0))))
    start = NUMBER_STARTS[symbol]
    rest = 0
    for i in reversed(range(NUMBER_BITS[symbol])):
        rest = 2 * rest + coder.bit(value - start >> i & 1)
    return start + rest


def neighbours_class(counts: int) -> int:
    return 1 + int(PLACE_CLASS[min(counts - 1, 64)]) if counts else 0


def code_sparse(
    coder: Coder,
    bank_counts: tuple[int, ...],
    kind: int,
    mode: int,
    neighbours: int,
    code: SparseCode,
) -> SparseCode:
    (bank, known) = code
    least = least_count(kind)
    count = least + code_number(coder, COUNT_CONTEXTS[kind] + neighbours, len(known) - least)
    if count > ATOMS:
        raise MalformedSlice
    if count and bank_counts[kind] > 1:
        bank = coder.symbol(bank_context(kind, mode, count), bank)
        if bank >= bank_counts[kind]:
            raise MalformedSlice
    terms = []
    start = 0
    size = 0
    for i, (atom, level) in enumerate(known or [(0, 0)] * count):
        later = count - 1 - i
        atom = start + code_number(coder, gap_context(kind, bank, later, start), atom - start)
        if atom >= ATOMS:
            raise MalformedSlice
        size = 1 + code_number(coder, level_context(kind, later, atom, size), abs(level) - 1)
        terms.append((atom, -size if coder.bit(level < 0) else size))
        start = atom + 1
    return SparseCode(bank, tuple(terms))
