"""Finds the long vectors of a scroll, by phase correlation of a few columns and a few lines."""

import numpy as np

from sparsecast_kernels.layout import MAX_VECTOR, SHIFTS, Plane

_SAMPLED_LINES = 32  # enough for several to cross a window a quarter of the screen wide
_LEAST_PEAK = 5  # standard deviations; unrelated pictures reach about 4
_LONGEST_SEARCHED = 2  # pixels; a move within the search's own reach is no scroll
_LONGEST_SCROLL = 0.9  # of the length; beyond it too little is left to predict from


def _moves_along(source: Plane, reference: Plane) -> list[tuple[float, int]]:
    """Moves in pixels along the planes' lines, each after the height of its peak."""
    count, length = source.shape
    sample = slice(None, None, max(count // _SAMPLED_LINES, 1))
    before, after = np.fft.rfft(np.stack([reference[sample], source[sample]]).astype(np.float32))
    cross = before * after.conj()
    surface = np.fft.irfft((cross / (np.abs(cross) + 1)).sum(axis=0), length)
    surface[: _LONGEST_SEARCHED + 1] = surface[-_LONGEST_SEARCHED:] = 0
    deviation = float(surface.std())
    moves = []
    for peak in np.argsort(surface)[: -1 - SHIFTS // 2 : -1].tolist():
        if surface[peak] > _LEAST_PEAK * deviation:
            # The transform wraps round, so a peak may be a move either way.
            moves += [(surface[peak] / deviation, move) for move in (peak, peak - length)]
    longest = min(_LONGEST_SCROLL * length, MAX_VECTOR / 4)
    return [(height, move) for height, move in moves if abs(move) < longest]


def find_shifts(source: Plane, reference: Plane) -> tuple[tuple[int, int], ...]:
    """The vectors by which much of the picture has moved, the likeliest first."""
    found = [(height, (4 * move, 0)) for height, move in _moves_along(source, reference)]
    found += [(height, (0, 4 * move)) for height, move in _moves_along(source.T, reference.T)]
    return tuple(shift for _, shift in sorted(found, reverse=True)[:SHIFTS])
