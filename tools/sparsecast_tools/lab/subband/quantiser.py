"""The published bit allocation and quantisers, for the ten bands of three stages."""

from typing import NamedTuple

import numpy as np

from sparsecast_kernels.layout import Array

SHARES = np.repeat([1 / 64, 1 / 16, 1 / 4], [4, 3, 3])
_WEIGHTS = 2.0 ** np.array([6, 5, 5, 4, 3, 3, 2, 1, 1, 0])
_MAX_BITS = 12


class Quantised(NamedTuple):
    levels: Array
    step: float
    floor: float | None = None
    """The low band's least value. A detail band has none, and a dead zone two steps wide."""

    def values(self) -> Array:
        if self.floor is None:
            return np.asarray((self.levels + np.sign(self.levels) / 2) * self.step)
        return self.floor + self.levels * self.step


def claims(bands: list[Array]) -> Array:
    """Returns each band's bits per sample, but for a term that all share."""
    powers = [bands[0].var(), *(np.mean(band**2) for band in bands[1:])]
    return np.asarray(np.log2(_WEIGHTS * np.add(powers, 1e-9)) / 2)


def allocate(bands: list[Array], rate: float) -> Array:
    """Finds bits per sample with the least weighted error at a mean of `rate`; some may be < 0."""
    return np.asarray(rate + claims(bands) - SHARES @ claims(bands))


def quantise(bands: list[Array], bits: Array) -> list[Quantised]:
    """`bits` need not be whole."""
    low_count, *counts = 2.0 ** np.clip(bits, 0, _MAX_BITS)
    floor = bands[0].min()
    span = np.ptp(bands[0])
    if low_count < 1.5 or span < 1e-6:
        out = [Quantised(np.zeros(bands[0].shape, np.int32), 1.0, bands[0].mean())]
    else:
        step = span / (low_count - 1)
        out = [Quantised(np.floor((bands[0] - floor) / step + 0.5).astype(np.int32), step, floor)]
    for band, count in zip(bands[1:], counts, strict=True):
        step = (np.abs(band).max() + 1e-6) / count
        out.append(Quantised((band / step).astype(np.int32), step))
    return out
