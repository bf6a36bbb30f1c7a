"""Bases for 8x8 blocks, as (64, 64) int16 with a unit function to a row."""

from functools import cache
from pathlib import Path

import numpy as np

from sparsecast.training.starts import fast_ica, principal_axes
from sparsecast_kernels.layout import Array

from ..planes import cosines

SIDE = 8
UNIT = 1 << 14
FACES = Path(__file__).with_name("faces.npy")
"""The ICA and PCA bases of the ORL faces. Stored pictures depend on these exact numbers."""

_BLOCKS = 100_000


def _whole(basis: Array) -> Array:
    return np.asarray(np.rint(basis * UNIT).astype(np.int16))


def train(pictures: list[Array]) -> Array:
    """Returns the ICA and PCA bases of blocks at random places in grey pictures."""
    random = np.random.default_rng(0)
    samples = []
    for picture in pictures:
        if min(picture.shape) < SIDE:
            raise ValueError(f"a training picture is at least {SIDE} pixels a side")
        blocks = np.lib.stride_tricks.sliding_window_view(picture, (SIDE, SIDE))
        places = random.integers(blocks.shape[:2], size=(-(-_BLOCKS // len(pictures)), 2))
        samples.append(blocks[places[:, 0], places[:, 1]].reshape(-1, SIDE**2))
    signals = np.concatenate(samples).astype(np.float64)
    signals -= signals.mean(axis=0)
    return _whole(np.array([fast_ica(signals, random, 100), principal_axes(signals)[1]]))


def named(trained: Array) -> dict[str, Array]:
    return {"ica": trained[0], "pca": trained[1], "dct": _whole(cosines(SIDE))}


@cache
def shipped() -> dict[str, Array]:
    return named(np.load(FACES))
