"""Fits the loop filter's Wiener filters, by least squares against the source."""

import numpy as np

from sparsecast_kernels.layout import FILTERS_SHAPE, MAX_TAP, TAP_UNIT, Array, Plane
from sparsecast_kernels.reference.loop_filter import block_windows, classes, features, groups_of
from sparsecast_kernels.reference.steps import offset_step

_BLOCKS_PER_FRAME = 60  # so that no large clip crowds out the rest
_RIDGE = 20.0  # in squared steps: about one block's worth of evidence


class FilterStatistics:
    """Each class's normal equations."""

    def __init__(self) -> None:
        count = FILTERS_SHAPE[0] * FILTERS_SHAPE[1]
        taps = FILTERS_SHAPE[2]
        self._products = np.zeros((count, taps + 1, taps + 1))

    def add(
        self, source: Plane, deblocked: Plane, blocks: Array, step: int, random: np.random.Generator
    ) -> None:
        groups = groups_of(blocks)
        places = np.argwhere(groups >= 0)
        row, column = random.permutation(places)[:_BLOCKS_PER_FRAME].T
        if not len(row):
            return
        steps = offset_step(step, blocks["step_offset"][row, column]).repeat(4)
        windows = block_windows(deblocked, row, column)
        errors = (block_windows(source, row, column) - windows)[:, 2:-2, 2:-2]
        samples = np.dstack([features(windows, steps), errors.reshape(-1, 64)]).astype(np.float32)
        # In steps, so that every qp counts alike.
        samples *= 32 / steps[:, None, None]
        index = groups[row, column].repeat(4) * FILTERS_SHAPE[1] + classes(windows, steps)
        np.add.at(self._products, index, samples.transpose(0, 2, 1) @ samples)

    def fit(self, prior: Array) -> Array:
        """A class with few samples stays near `prior`."""
        ridge = _RIDGE * np.eye(FILTERS_SHAPE[2])
        start = prior.reshape(len(self._products), -1, 1) / TAP_UNIT
        matrices = self._products[:, :-1, :-1] + ridge
        taps = np.linalg.solve(matrices, self._products[:, :-1, -1:] + ridge @ start)
        whole = np.rint(TAP_UNIT * taps).clip(-MAX_TAP, MAX_TAP)
        return np.asarray(whole.reshape(FILTERS_SHAPE), np.int8)
