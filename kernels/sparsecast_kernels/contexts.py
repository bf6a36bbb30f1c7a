"""Which table codes which symbol; the twin of common/contexts.h. Arguments may be arrays."""

from typing import Any

import numpy as np

from . import layout
from .layout import COARSE, INTER_SMALL, INTRA_LARGE, INTRA_SMALL


def _classes(starts: tuple[int, ...]) -> Any:
    return np.searchsorted(starts, np.arange(65), side="right") - 1


NUMBER_STARTS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24, 32, 48, 64)
NUMBER_BITS = np.array((0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 3, 3, 4, 4, 13))
NUMBER_SYMBOL = _classes(NUMBER_STARTS)
SIZE_CLASS = _classes((0, 1, 2, 3, 4, 6, 9, 15))
PLACE_CLASS = _classes((0, 1, 2, 3, 5, 8, 14, 24))


def number_symbol(value: Any) -> Any:
    return NUMBER_SYMBOL[np.minimum(value, 64)]


def _by_kind(first: int, each: int, coarse: int) -> tuple[int, ...]:
    return (*range(first, first + COARSE * each, each), coarse)


COUNT_CONTEXTS = _by_kind(layout.COUNT_CONTEXT, 10, layout.COARSE_COUNT_CONTEXT)
BANK_CONTEXTS = _by_kind(layout.BANK_CONTEXT, layout.BANK_CLASSES, layout.COARSE_BANK_CONTEXT)
GAP_CONTEXTS = _by_kind(layout.GAP_CONTEXT, 128, layout.COARSE_GAP_CONTEXT)
LEVEL_CONTEXTS = _by_kind(layout.LEVEL_CONTEXT, 128, layout.COARSE_LEVEL_CONTEXT)


def least_count(kind: int) -> int:
    return kind not in (INTER_SMALL, INTRA_SMALL)


def bank_context(kind: int, mode: Any, count: Any) -> Any:
    by_mode = kind in (INTRA_SMALL, INTRA_LARGE)
    return BANK_CONTEXTS[kind] + (mode if by_mode else SIZE_CLASS[count - 1])


def gap_context(kind: int, bank: Any, later: Any, start: Any) -> Any:
    return GAP_CONTEXTS[kind] + (bank > 0) * 64 + SIZE_CLASS[later] * 8 + PLACE_CLASS[start]


def level_context(kind: int, later: Any, atom: Any, before: Any) -> Any:
    place = (PLACE_CLASS[atom] + 2) // 3
    return LEVEL_CONTEXTS[kind] + SIZE_CLASS[later] * 16 + place * 4 + np.minimum(before, 3)


def term_symbols(kind: int, banks: Any, levels: Any) -> tuple[Any, Any, Any]:
    """Lists every gap and magnitude in (n, 64) levels, as its patch, its context and its number."""
    patch, atom = np.nonzero(levels)
    size = np.abs(levels[patch, atom].astype(np.int64))
    follows = np.diff(patch, prepend=-1) == 0
    start = np.where(follows, np.roll(atom, 1) + 1, 0)
    before = np.where(follows, np.roll(size, 1), 0)
    later = np.cumsum(np.count_nonzero(levels, axis=1))[patch] - 1 - np.arange(len(patch))
    contexts = (
        gap_context(kind, banks[patch], later, start),
        level_context(kind, later, atom, before),
    )
    return np.tile(patch, 2), np.concatenate(contexts), np.concatenate([atom - start, size - 1])
