"""The forward DCT in 16 bits; the twin of common/dct.h."""

import math

import numpy as np

from ..bases import rounded_shift
from ..layout import MAX_COEFFICIENT, Array


def _times(angle: int, values: Array) -> Array:
    """Multiplies by the cosine of `angle` 32nds of pi."""
    return rounded_shift(values * round(32768 * math.cos(angle * math.pi / 32)), 15)


def _dct_8(x: Array) -> list[Array]:
    """Applies Chen's factorisation, along the first axis."""
    sums = x[:4] + x[:3:-1]
    differences = x[:4] - x[:3:-1]
    outer, inner = _times(8, sums[0] + sums[3]), _times(8, sums[1] + sums[2])
    wide, narrow = sums[0] - sums[3], sums[1] - sums[2]
    first, last = differences[0], differences[3]
    plus = _times(8, differences[1] + differences[2])
    minus = _times(8, differences[1] - differences[2])
    return [
        outer + inner,
        _times(2, first + plus) + _times(14, last + minus),
        _times(4, wide) + _times(12, narrow),
        _times(6, first - plus) - _times(10, last - minus),
        outer - inner,
        _times(10, first - plus) + _times(6, last - minus),
        _times(12, wide) - _times(4, narrow),
        _times(14, first + plus) - _times(2, last + minus),
    ]


def _dct(x: Array) -> Array:
    """Returns the eight lowest frequencies of 8 or 16 samples."""
    if len(x) == 8:
        return np.array(_dct_8(x))
    even = _dct_8(x[:8] + x[:7:-1])
    differences = x[:8] - x[:7:-1]

    def odd(k: int) -> Array:
        return np.asarray(sum(_times((2 * i + 1) * k, d) for i, d in enumerate(differences)))

    return np.array([odd(k) if k % 2 else even[k // 2] for k in range(8)])


def forward_dct(residual: Array) -> Array:
    """Returns the 64 lowest frequencies, in eighths, of an 8x8 or 16x16 residual."""
    down = rounded_shift(_dct(residual << (3 if len(residual) == 16 else 4)), 3)
    return np.minimum(_dct(down.T).T.ravel(), MAX_COEFFICIENT)
