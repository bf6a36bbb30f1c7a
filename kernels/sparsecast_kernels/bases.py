"""The fixed integer matrices of the format; the twin of common/bases.h."""

import numpy as np

from .layout import Array

TAPS = np.array(
    [
        (0, 0, 64, 0, 0, 0),
        (1, -5, 62, 8, -3, 1),
        (2, -9, 57, 17, -4, 1),
        (2, -9, 49, 28, -7, 1),
        (2, -9, 39, 39, -9, 2),
        (1, -7, 28, 49, -9, 2),
        (1, -4, 17, 57, -9, 2),
        (1, -3, 8, 62, -5, 1),
    ],
    np.int32,
)
"""Interpolation taps over 64 at each eighth of a pixel."""
BILINEAR_TAPS = np.array([(0, 0, 64 - 8 * i, 8 * i, 0, 0) for i in range(8)], np.int32)
"""Those of Tool.BILINEAR_CHROMA."""
LUMA_TAPS = np.array(
    [(0, 0, 64, 0, 0, 0), (2, -8, 56, 18, -5, 1), (2, -9, 39, 39, -9, 2), (1, -5, 18, 56, -8, 2)],
    np.int32,
)
"""Those of Tool.SOFT_LUMA_TAPS, at each quarter."""


def rounded_shift(values: Array, bits: int) -> Array:
    rounded: Array = (values + (1 << bits - 1)) >> bits
    return rounded


def _cosines(size: int) -> Array:
    k, x = np.ogrid[:8, :size]
    angles = np.where(k, (2 * x + 1) * k * np.pi / (2 * size), np.pi / 4)
    return np.asarray(np.rint(4096 * np.cos(angles)), np.int64)


def _diagonal_rank(frequency: int) -> tuple[int, int]:
    down, across = divmod(frequency, 8)
    return down + across, down if (down + across) % 2 else across


COSINES = {8: _cosines(8), 16: _cosines(16)}
UPSAMPLE = rounded_shift(COSINES[16].T @ COSINES[8], 14)

SCAN = np.array(sorted(range(64), key=_diagonal_rank))
"""The frequency that each atom of bank 0 holds."""

DCT_BANK = rounded_shift(np.kron(COSINES[8], COSINES[8])[SCAN], 14).astype(np.int16)


def forward_dct(residuals: Array) -> Array:
    """Returns the 64 lowest frequencies, in eighths, of (n, 8, 8) or (n, 16, 16) integers."""
    size = residuals.shape[-1]
    cosines = COSINES[size].astype(np.float64)  # exact here, and quicker than integers
    across = rounded_shift((residuals @ cosines.T).astype(np.int64), 9)
    both = rounded_shift((cosines @ across).astype(np.int64), 13 + size // 8)
    return both.reshape(-1, 64)


def atom_spectra(atoms: Array) -> Array:
    """Returns the spectra of (..., 64) integer atoms, in the atoms' own unit."""
    basis = np.kron(COSINES[8], COSINES[8]).astype(np.float64)
    return rounded_shift((atoms @ basis.T).astype(np.int64), 26)
