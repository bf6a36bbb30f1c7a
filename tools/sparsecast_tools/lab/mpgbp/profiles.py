"""The functions of one variable that atoms are made of."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from sparsecast_kernels.layout import Array


class Profile(NamedTuple):
    curve: Callable[[Array], Array]
    width: int

    def __call__(self, t: Array) -> Array:
        """Is zero outside its width, which is centred on 0."""
        return np.where(np.abs(t) < self.width / 2 - 1e-9, self.curve(t), 0)


def _gabor(spread: float, cycles: int, quarter_turns: float, width: int) -> Profile:
    """`cycles` is per 16 pixels."""

    def curve(t: Array) -> Array:
        wave = np.cos(np.pi * (cycles * t / 8 + quarter_turns / 2))
        return np.asarray(np.exp(-np.pi * (t / spread) ** 2) * wave)

    return Profile(curve, width)


GABOR = tuple(
    map(
        _gabor,
        (1, 3, 5, 7, 9, 12, 14, 17, 20, 1.4, 5, 12, 16, 20, 4, 4, 8, 4, 4, 4),
        (0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 2, 3, 3, 4, 2, 4),
        (0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0.5, 0.5),
        (1, 5, 9, 11, 15, 21, 23, 29, 35, 3, 9, 21, 27, 35, 7, 7, 13, 5, 7, 7),
    )
)
"""Neff and Zakhor's twenty."""

_STEPS = 64  # samples of a Meyer function for each unit


def _ramp(share: Array) -> Array:
    share = np.clip(share, 0, 1)
    return np.asarray(np.pi / 2 * share**4 * (35 - 84 * share + 70 * share**2 - 20 * share**3))


@cache
def _meyer_samples(wavelet: bool) -> Array:
    """Samples from 0 outwards. Without its half-sample delay the wavelet is even too."""
    thirds = 3 * np.fft.rfftfreq(128 * _STEPS, 1 / _STEPS)
    rise = _ramp(thirds - 1)
    fall = _ramp(thirds / 2 - 1)
    return np.fft.irfft(np.sin(rise) * np.cos(fall) if wavelet else np.cos(rise))[: 64 * _STEPS]


def meyer(wavelet: bool, scale: float, width: int) -> Profile:
    """Returns Meyer's wavelet or scaling function, 2^scale times as wide."""
    samples = _meyer_samples(wavelet)
    places = np.arange(len(samples)) * 2**scale / _STEPS
    return Profile(lambda t: np.interp(np.abs(t), places, samples), width)
