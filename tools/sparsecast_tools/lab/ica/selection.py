"""Orthogonal least squares: take the function that leaves the least error after a refit."""

from typing import NamedTuple

import numpy as np

from sparsecast_kernels.layout import Array

from .bases import UNIT

_BATCH = 2048


class Terms(NamedTuple):
    """(blocks, most) functions and weights, of which each block uses the first `counts`."""

    counts: Array
    functions: Array
    weights: Array


def _select(blocks: Array, gram: Array, most: int, min_gain: float, shared: bool) -> Terms:
    """`blocks` holds correlations with the functions."""
    rest = blocks.copy()
    lengths = np.tile(np.diag(gram), (len(blocks), 1))
    counts = np.zeros(len(blocks), np.int32)
    functions = np.zeros((len(blocks), most), np.int32)
    weights = np.zeros(functions.shape)
    active = np.arange(len(blocks))
    # Each chosen function's part outside the earlier ones, as unit-length correlations.
    directions = np.zeros((len(blocks), most, len(gram)))
    for step in range(most):
        outside = lengths[active]
        gains = np.where(outside > 1e-4, rest[active] ** 2 / np.maximum(outside, 1e-4), -1)
        if shared:
            gains[:] = gains.mean(axis=0)
        worthwhile = gains.max(axis=1) >= (min_gain if step else 0)
        active = active[worthwhile]
        best = gains.argmax(axis=1)[worthwhile]
        if not len(active):
            break
        earlier = directions[active, :step]
        length = np.sqrt(lengths[active, best])
        overlap = np.einsum("nt,ntk->nk", directions[active, :step, best], earlier)
        directions[active, step] = direction = (gram[best] - overlap) / length[:, None]
        weights[active, step] = along = rest[active, best] / length
        rest[active] -= direction * along[:, None]
        lengths[active] -= direction**2
        functions[active, step] = best
        counts[active] = step + 1
    for step in reversed(range(counts.max())):
        active = np.flatnonzero(counts > step)
        row = np.take_along_axis(directions[active, step], functions[active, step:], axis=1)
        later = (row[:, 1:] * weights[active, step + 1 :]).sum(axis=1)
        weights[active, step] = (weights[active, step] - later) / row[:, 0]
    return Terms(counts, functions, weights)


def select(
    blocks: Array, basis: Array, most: int, min_gain: float = 0, shared: bool = False
) -> Terms:
    """Returns up to `most` terms for each block; after the first, each removes `min_gain` or more.

    With `shared`, all blocks take the same functions.
    """
    functions = basis / UNIT
    gram = functions @ functions.T
    batch = len(blocks) if shared else _BATCH
    parts = [
        _select(blocks[first : first + batch] @ functions.T, gram, most, min_gain, shared)
        for first in range(0, len(blocks), batch)
    ]
    return Terms(*map(np.concatenate, zip(*parts, strict=True)))
