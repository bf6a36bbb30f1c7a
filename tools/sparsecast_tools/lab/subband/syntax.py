"""The bands' bits. The published work stops at their entropy, so this part is our own."""

import numpy as np

from sparsecast import DecodeError
from sparsecast_kernels.layout import Array

from ..entropy import Coder, bit_lengths
from .quantiser import Quantised

_NEAR = np.array(
    [[0, 1, 1, 1, 0], [1, 3, 6, 3, 1], [1, 6, 0, 6, 1], [1, 3, 6, 3, 1], [0, 1, 1, 1, 0]]
)
_PHASES = ((0, 0), (1, 1), (0, 1), (1, 0))


def _code_levels(coder: Coder, levels: Array, hint: Array, first_context: int) -> Array:
    """Codes in four interleaved passes. A context is the size of known neighbours and `hint`."""
    coded = np.zeros_like(levels)
    sizes = np.zeros(np.add(levels.shape, 4), np.int32)
    for phase, (y, x) in enumerate(_PHASES):
        part = np.s_[y::2, x::2]
        activity = hint[part].copy()
        rows, columns = activity.shape
        for dy, dx in np.argwhere(_NEAR):
            activity += _NEAR[dy, dx] * sizes[y + dy :: 2, x + dx :: 2][:rows, :columns]
        classes = np.minimum(bit_lengths(activity.astype(np.int64) ** 2), 20)
        coded[part] = coder.signed(first_context + 21 * min(phase, 2) + classes, levels[part])
        sizes[2:-2, 2:-2] = np.abs(coded)
    return coded


def _code_real(coder: Coder, value: float) -> float:
    """Codes the high 24 bits of a float32."""
    word = coder.bits(24, np.float32(value).view(np.int32) + 128 >> 8) << 8
    real = float(np.int32(word).view(np.float32))
    if not abs(real) < 1e6:
        raise DecodeError("a band's step is out of range")
    return real


def code_bands(coder: Coder, bands: list[Quantised]) -> list[Quantised]:
    low = bands[0]
    floor = _code_real(coder, low.floor or 0)
    step = _code_real(coder, low.step)
    changes = np.diff(low.levels, axis=0, prepend=0).astype(np.int32)
    changes[0] = np.diff(changes[0], prepend=0)
    changes = _code_levels(coder, changes, np.zeros_like(changes), 0)
    changes[0] = changes[0].cumsum()
    coded = [Quantised(changes.cumsum(axis=0), step, floor)]
    for index, band in enumerate(bands[1:], 1):
        hint = np.zeros_like(band.levels)
        if not coder.bits(1, band.levels.any()):
            coded.append(Quantised(hint, 1.0))
            continue
        for sibling in coded[index - (index - 1) % 3 :]:
            hint += 2 * np.abs(sibling.levels)
        if index > 3:
            hint += 2 * np.abs(coded[index - 3].levels).repeat(2, axis=0).repeat(2, axis=1)
        step = _code_real(coder, band.step)
        coded.append(Quantised(_code_levels(coder, band.levels, hint, 63 + 63 * (index > 6)), step))
    return coded
