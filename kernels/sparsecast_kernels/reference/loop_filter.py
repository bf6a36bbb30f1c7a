"""The learned in-loop filter; the twin of common/loop_filter.h, which explains it.

It works on windows: (n, 12, 12) luma quarters, each with two pixels around it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import MalformedSlice
from ..layout import (
    CODED_GROUP,
    FILTER_GROUPS,
    GAIN_CONTEXT,
    INTRA_GROUP,
    MOVED_GROUP,
    Array,
    Plane,
)
from .range_coder import Coder
from .steps import offset_step

OFFSETS = ((0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0))
UNIT_GAIN = 4
MAX_GAIN = 7


def code_gains(coder: Coder, layer: int, gains: list[int]) -> list[int]:
    first = GAIN_CONTEXT + (layer > 0) * FILTER_GROUPS
    gains = [coder.symbol(first + group, gain) for group, gain in enumerate(gains)]
    if max(gains) > MAX_GAIN:
        raise MalformedSlice
    return gains


def groups_of(blocks: Array) -> Array:
    """Returns each BLOCK record's group of filters, or -1."""
    coded = blocks["counts"][..., :4].any(axis=-1)
    moved = (blocks["split"] > 0) | blocks["vectors"][..., 0, :].any(axis=-1)
    conditions = [blocks["intra"] > 0, coded, moved]
    return np.select(conditions, [INTRA_GROUP, CODED_GROUP, MOVED_GROUP], -1)


def _quarter_corners(row: Array, column: Array) -> tuple[Array, Array]:
    y = 16 * row[:, None] + [0, 0, 8, 8]
    x = 16 * column[:, None] + [0, 8, 0, 8]
    return y.ravel(), x.ravel()


def block_windows(plane: Plane, row: Array, column: Array) -> Array:
    """Returns the four windows of each of these blocks."""
    windows = sliding_window_view(np.pad(plane, 2, mode="edge"), (12, 12))
    return np.asarray(windows[_quarter_corners(row, column)], np.int32)


def _differences(windows: Array, down: int, across: int) -> Array:
    moved = windows[:, 2 + down : 10 + down, 2 + across : 10 + across]
    return np.asarray(moved - windows[:, 2:10, 2:10])


def classes(windows: Array, steps: Array) -> Array:
    laplacians = (
        _differences(windows, y, x) + _differences(windows, -y, -x) for y, x in OFFSETS[:4]
    )
    across, down, falling, rising = (np.abs(each[:, 1::2]).sum(axis=(1, 2)) for each in laplacians)
    axis_low, axis_high = np.sort([across, down], axis=0) + 1
    diagonal_low, diagonal_high = np.sort([falling, rising], axis=0) + 1
    direction = np.where(
        axis_high * diagonal_low > diagonal_high * axis_low,
        (2 * axis_high > 3 * axis_low) * (1 + (across > down)),
        (2 * diagonal_high > 3 * diagonal_low) * (3 + (falling > rising)),
    )
    activity = sum((across + down) * 16 >= steps << octave for octave in range(4))
    return np.asarray(5 * direction + activity)


def features(windows: Array, steps: Array) -> Array:
    """Returns (n, 64, 12): each pair of opposite differences clipped narrowly, then widely."""
    narrow = np.clip(steps + 128 >> 8, 1, 8)[:, None, None]
    wide = np.clip(5 * steps + 128 >> 8, 2, 32)[:, None, None]
    pairs = [
        _differences(windows, y, x).clip(-limit, limit)
        + _differences(windows, -y, -x).clip(-limit, limit)
        for limit in (narrow, wide)
        for y, x in OFFSETS
    ]
    return np.stack(pairs, axis=-1).reshape(len(windows), 64, len(pairs))


class LoopFilter:
    """One deblocked frame's corrections, in quarters of a pixel value."""

    def __init__(self, luma: Plane, blocks: Array, step: int, filters: Array) -> None:
        groups = groups_of(blocks)
        self._luma = luma
        self._places = row, column = np.nonzero(groups >= 0)
        self._groups = groups[row, column].repeat(4)
        steps = offset_step(step, blocks["step_offset"][row, column]).repeat(4)
        windows = block_windows(luma, row, column)
        taps = filters[self._groups, classes(windows, steps)]
        sums = (features(windows, steps) * taps[:, None]).sum(axis=2).reshape(-1, 8, 8)
        self._pixels = windows[:, 2:10, 2:10]
        self._corrections = np.clip(sums + 16 >> 5, -128, 127)

    def best_gains(self, source: Plane, groups: int) -> list[int]:
        """Fits the gains by least squares, for the first `groups` groups. The others get none."""
        errors = block_windows(source, *self._places)[:, 2:10, 2:10] - self._pixels
        gains = [0] * FILTER_GROUPS
        for group in range(groups):
            corrections = self._corrections[self._groups == group]
            correlation = int((corrections * errors[self._groups == group]).sum())
            energy = int((corrections * corrections).sum())
            if correlation > 0:
                gains[group] = min((8 * UNIT_GAIN * correlation + energy) // (2 * energy), MAX_GAIN)
        return gains

    def apply(self, gains: list[int]) -> None:
        change = self._corrections * np.array(gains)[self._groups, None, None] + 8 >> 4
        y, x = _quarter_corners(*self._places)
        quarters = self._luma.reshape(-1, 8, self._luma.shape[1] // 8, 8)
        quarters[y // 8, :, x // 8] = np.clip(self._pixels + change, 0, 255)
