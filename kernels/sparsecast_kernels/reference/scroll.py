"""The long vectors of a scroll; the twin of driver/scroll.h."""

import numpy as np

from ..layout import MAX_VECTOR, SHIFTS, Plane

SAMPLED_LINES = 32
MIN_PEAK = 5
MAX_SEARCHED = 2
MAX_SCROLL = 0.9


def _moves_along(source: Plane, reference: Plane) -> list[tuple[float, int]]:
    """Returns moves in pixels along the planes' lines, each after the height of its peak."""
    count, length = source.shape
    sample = slice(None, None, max(count // SAMPLED_LINES, 1))
    before, after = np.fft.rfft(np.stack([reference[sample], source[sample]]).astype(np.float32))
    cross = before * after.conj()
    surface = np.fft.irfft((cross / (np.abs(cross) + 1)).sum(axis=0), length)
    surface[: MAX_SEARCHED + 1] = surface[-MAX_SEARCHED:] = 0
    deviation = float(surface.std())
    moves = []
    for peak in np.argsort(surface)[: -1 - SHIFTS // 2 : -1].tolist():
        if surface[peak] > MIN_PEAK * deviation:
            # The transform wraps round, so a peak may be a move either way.
            moves += [(surface[peak] / deviation, move) for move in (peak, peak - length)]
    longest = min(MAX_SCROLL * length, MAX_VECTOR / 4)
    return [(height, move) for height, move in moves if abs(move) < longest]


def find_shifts(source: Plane, reference: Plane) -> tuple[tuple[int, int], ...]:
    found = [(height, (4 * move, 0)) for height, move in _moves_along(source, reference)]
    found += [(height, (0, 4 * move)) for height, move in _moves_along(source.T, reference.T)]
    found.sort(key=lambda peak: -peak[0])
    return tuple(shift for _, shift in found[:SHIFTS])
