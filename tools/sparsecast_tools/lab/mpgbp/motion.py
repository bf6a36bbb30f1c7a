"""One half-pixel vector for each 16x16 block, with overlapped compensation, after H.263."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sparsecast_kernels.layout import Array

BLOCK = 16
LONGEST = 31
"""In half pixels."""

_MARGIN = 24
_RANGE = 15
_BIT_PRICE = 6  # in absolute differences
_FADE = np.rint(64 * np.sin(np.pi * (np.arange(2 * BLOCK) + 0.5) / (2 * BLOCK)) ** 2).astype(int)
_WEIGHTS = np.outer(_FADE, _FADE)


def _half_pixels(plane: Array) -> Array:
    doubled = (
        np.pad(plane.astype(np.int16), (_MARGIN, _MARGIN + 1), "edge").repeat(2, 0).repeat(2, 1)
    )
    rows = doubled[:-1] + doubled[1:]
    return np.asarray(rows[:, :-1] + rows[:, 1:] + 2 >> 2)


def expected(vectors: Array, row: int, column: int) -> Array:
    """Returns the median of the vectors to the left, above, and above to the right."""
    left = vectors[row, column - 1] if column else np.zeros(2, int)
    if not row:
        return np.asarray(left)
    above = vectors[row - 1, column], vectors[row - 1, min(column + 1, vectors.shape[1] - 1)]
    return np.asarray(np.sort([left, *above], axis=0)[1])


def _cheapest(windows: Array, block: Array, down: Array, across: Array, guess: Array) -> Array:
    """Returns the cheapest of a grid of vectors and the blocks that they point to."""
    bits = [2 * np.log2(1 + np.abs(v - g)) for v, g in zip((down, across), guess, strict=True)]
    errors = windows.reshape(len(down), len(across), -1) - block.ravel()
    costs = np.abs(errors).sum(axis=2, dtype=np.uint16) + _BIT_PRICE * np.add.outer(*bits)
    row, column = np.unravel_index(costs.argmin(), costs.shape)
    return np.array([down[row], across[column]])


def estimate(plane: Array, reference: Array) -> Array:
    """Finds (rows, columns, 2) vectors, down and across. The planes' sides are multiples of 16."""
    plane = plane.astype(np.int16)
    fine = _half_pixels(reference)
    whole = sliding_window_view(fine[::2, ::2].copy(), (BLOCK, BLOCK))
    halves = sliding_window_view(fine, (2 * BLOCK, 2 * BLOCK))[..., ::2, ::2]
    vectors = np.zeros((len(plane) // BLOCK, plane.shape[1] // BLOCK, 2), int)
    steps = 2 * np.arange(-_RANGE, _RANGE + 1)
    near = np.arange(-1, 2)
    for row, column in np.ndindex(vectors.shape[:2]):
        top, left = BLOCK * row, BLOCK * column
        block = plane[top : top + BLOCK, left : left + BLOCK]
        guess = expected(vectors, row, column)
        top, left = top + _MARGIN, left + _MARGIN
        windows = whole[top - _RANGE : top + _RANGE + 1, left - _RANGE : left + _RANGE + 1]
        down, across = _cheapest(windows, block, steps, steps, guess)[:, None] + near
        windows = halves[np.ix_(2 * top + down, 2 * left + across)]
        vectors[row, column] = _cheapest(windows, block, down, across, guess)
    return vectors


def compensate(reference: Array, vectors: Array) -> Array:
    """Each vector moves a 32x32 block that fades into its neighbours."""
    fine = _half_pixels(reference)
    half = BLOCK // 2
    sums, weights = np.zeros((2, len(reference) + BLOCK, reference.shape[1] + BLOCK), int)
    for row, column in np.ndindex(vectors.shape[:2]):
        corner = BLOCK * np.array([row, column])
        top, left = 2 * (corner + _MARGIN - half) + vectors[row, column]
        place = np.s_[corner[0] : corner[0] + 2 * BLOCK, corner[1] : corner[1] + 2 * BLOCK]
        sums[place] += _WEIGHTS * fine[top::2, left::2][: 2 * BLOCK, : 2 * BLOCK]
        weights[place] += _WEIGHTS
    sums = sums[half:-half, half:-half]
    weights = weights[half:-half, half:-half]
    return np.asarray((sums + weights // 2) // weights)
