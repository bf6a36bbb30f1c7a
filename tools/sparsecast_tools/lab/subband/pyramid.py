"""A picture's bands, from coarse to fine: the low band, then three for each stage."""

import numpy as np

from sparsecast_kernels.layout import Array

from .banks import Bank, Linear, Mode


def _stage(samples: Array, bank: Bank, mode: Mode) -> list[Array]:
    return [band.T for half in bank.split(samples, mode) for band in bank.split(half.T, mode)]


def analyse(plane: Array, bank: Bank, mode: Mode, stages: int) -> list[Array]:
    """The plane's sides are multiples of 2^stages."""
    bands = [plane.astype(np.float64)]
    for _ in range(stages):
        bands[:1] = _stage(bands[0], bank, mode)
    return bands


def synthesise(bands: list[Array], bank: Bank, mode: Mode) -> Array:
    low = bands[0]
    for down, across, both in zip(bands[1::3], bands[2::3], bands[3::3], strict=True):
        left = bank.merge(low.T, down.T, mode).T
        right = bank.merge(across.T, both.T, mode).T
        low = bank.merge(left, right, mode)
    return low


def compaction_gains(plane: Array, bank: Bank, mode: Mode, stages: int) -> list[float]:
    """Returns each stage's gain. As published, a linear bank's high-pass has a gain of 2."""
    scale = np.array([1, 4, 4, 16]) if isinstance(bank, Linear) else 1
    low = plane.astype(np.float64)
    low_share = 1.0
    details = 0.0
    gains = []
    for stage in range(1, stages + 1):
        bands = _stage(low, bank, mode)
        variances = np.array([band.var() for band in bands]) * scale + 1e-12
        shares = low_share * variances / variances.sum()
        size = 4.0**-stage
        terms = size * np.log(shares / size)
        low = bands[0]
        low_share = shares[0]
        details = details + terms[1:].sum()
        gains.append(float(np.exp(-details - terms[0])))
    return gains
