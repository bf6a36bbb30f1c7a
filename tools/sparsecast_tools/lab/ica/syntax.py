"""The terms' bits, with one Lloyd-Max quantiser for each place in a block's list of weights."""

from collections.abc import Callable

import numpy as np

from sparsecast import DecodeError
from sparsecast_kernels.layout import Array

from ..entropy import Coder
from .bases import SIDE, UNIT
from .selection import Terms

Resolution = Callable[[Array], int]
"""How many levels, from 1 to 256, some weights get."""

_PLACES = 6  # later weights share the last place's quantiser
_QUARTERS = 4
_LARGEST = 8000
_COUNT, _SPACING, _FIRST, _FUNCTION, _LEVEL = 0, 1, 2, 16, 128  # contexts


def lloyd_max(values: Array, count: int) -> Array:
    """Returns up to `count` rising levels, each the mean of the values that are nearest to it."""
    ordered = np.sort(values)
    sums = np.concatenate([[0], ordered.cumsum()])
    levels = ordered[0] + (ordered[-1] - ordered[0]) * (np.arange(count) + 0.5) / count
    for _ in range(200):
        edges = np.r_[0, ordered.searchsorted((levels[1:] + levels[:-1]) / 2), len(ordered)]
        members = np.diff(edges)
        means = np.where(members, np.diff(sums[edges]) / np.maximum(members, 1), levels)
        if np.array_equal(means, levels):
            break
        levels = means
    return np.asarray(levels[members > 0])


def _code_digits(coder: Coder, context: int, values: Array) -> Array:
    """Values under 256, in 17 contexts."""
    high = coder.symbols(context, values >> 4)
    return np.asarray(high << 4 | coder.symbols(context + 1 + high, values & 15))


def _code_weights(coder: Coder, place: int, weights: Array, resolution: Resolution) -> Array:
    """Returns them in quarters."""
    quarters = np.clip(weights, -_LARGEST, _LARGEST) * _QUARTERS
    levels = np.rint(lloyd_max(quarters, resolution(weights))).astype(np.int32)
    count = int(coder.bits(8, len(levels) - 1)) + 1
    levels = coder.signed(_SPACING, np.resize(np.diff(levels, prepend=0), count)).cumsum()
    cells = ((levels[1:] + levels[:-1]) / 2).searchsorted(quarters)
    if place:
        cells = _code_digits(coder, _LEVEL + 17 * place, cells)
    else:  # mostly a block's brightness, and so like the last block's
        cells = coder.signed(_FIRST, np.diff(cells, prepend=0)).cumsum()
    if not 0 <= cells.min() <= cells.max() < count:
        raise DecodeError("a weight is outside its quantiser")
    return np.asarray(levels[cells])


def code_blocks(
    coder: Coder, basis: Array, terms: Terms, resolution: Resolution = lambda weights: 1
) -> Array:
    """Returns the decoded (blocks, 64) samples, not yet clipped. A reader passes blank terms."""
    counts = coder.numbers(_COUNT, terms.counts - 1) + 1
    if counts.max() > SIDE**2:
        raise DecodeError("a block has more terms than the basis")
    weights = np.zeros((len(counts), SIDE**2), np.int64)
    for place in range(min(counts.max(), _PLACES)):
        last = counts if place == _PLACES - 1 else np.minimum(counts, place + 1)
        blocks, steps = np.nonzero(np.arange(place, last.max()) < last[:, None])
        at = blocks, np.minimum(steps + place, terms.weights.shape[1] - 1)
        functions = _code_digits(coder, _FUNCTION + 17 * place, terms.functions[at]) % SIDE**2
        weights[blocks, functions] = _code_weights(coder, place, terms.weights[at], resolution)
    # Whole numbers under 2^53, so the product is exact in any order.
    return np.asarray(weights.astype(np.float64) @ basis / (UNIT * _QUARTERS))
