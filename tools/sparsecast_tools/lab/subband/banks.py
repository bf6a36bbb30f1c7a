"""Two-band filter banks along rows. The low band is on columns 1, 3, ..., counting from 0."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sparsecast_kernels.layout import Array

Mode = Literal["reflect", "wrap"]
EXTENSIONS: dict[str, Mode] = {"sym": "reflect", "cir": "wrap"}


def _interleaved(low: Array, high: Array) -> Array:
    return np.stack([high, low], axis=2).reshape(len(low), -1)


def _filtered(samples: Array, taps: Sequence[float], mode: Mode) -> Array:
    """Filters by a symmetric filter, whose taps run from the centre outwards."""
    reach = len(taps) - 1
    width = samples.shape[1]
    wide = np.pad(samples, ((0, 0), (reach, reach)), mode)
    out = taps[0] * samples
    for away, tap in enumerate(taps[1:], 1):
        out += tap * (wide[:, reach - away :][:, :width] + wide[:, reach + away :][:, :width])
    return out


def _mirrored(taps: Sequence[float]) -> list[float]:
    return [2 * tap * (-1) ** away for away, tap in enumerate(taps)]


@dataclass(frozen=True)
class Linear:
    """Each filter has gain 1 in the middle of its band."""

    low_pass: tuple[float, ...]
    high_pass: tuple[float, ...]

    def split(self, samples: Array, mode: Mode) -> tuple[Array, Array]:
        low, high = (_filtered(samples, taps, mode) for taps in (self.low_pass, self.high_pass))
        return low[:, 1::2], high[:, ::2]

    def merge(self, low: Array, high: Array, mode: Mode) -> Array:
        zeros = np.zeros_like(low)
        smooth = _filtered(_interleaved(low, zeros), _mirrored(self.high_pass), mode)
        return smooth + _filtered(_interleaved(zeros, high), _mirrored(self.low_pass), mode)


@dataclass(frozen=True)
class Median:
    """Keeps every other column, and predicts the rest by a median of kept pixels."""

    support: tuple[tuple[int, int], ...]
    """Rows and columns from the predicted pixel; an even number of them."""

    def _predicted(self, low: Array, mode: Mode) -> Array:
        wide = np.pad(_interleaved(low, low), ((1, 1), (3, 3)), mode)
        rows, columns = low.shape
        near = np.sort([wide[1 + r :, 3 + c :: 2][:rows, :columns] for r, c in self.support], 0)
        return np.asarray((near[len(near) // 2 - 1] + near[len(near) // 2]) / 2)

    def split(self, samples: Array, mode: Mode) -> tuple[Array, Array]:
        low = samples[:, 1::2]
        return low, samples[:, ::2] - self._predicted(low, mode)

    def merge(self, low: Array, high: Array, mode: Mode) -> Array:
        return _interleaved(low, high + self._predicted(low, mode))


Bank = Linear | Median

# The 9/7 taps are the published ones over the root of 2, to enough digits to invert exactly.
BANKS: dict[str, Bank] = {
    "9/7": Linear(
        (
            0.6029490182363579,
            0.2668641184428723,
            -0.07822326652898785,
            -0.01686411844287495,
            0.02674875741080976,
        ),
        (0.557543526228497, -0.2956358815571235, -0.028771763114249785, 0.04563588155712474),
    ),
    "5/3": Linear((0.75, 0.25, -0.125), (0.5, -0.25)),
    "med2": Median(((0, -1), (0, 1))),
    "med4": Median(((0, -3), (0, -1), (0, 1), (0, 3))),
    "med6": Median(tuple((row, column) for row in (-1, 0, 1) for column in (-1, 1))),
}
