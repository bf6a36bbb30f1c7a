"""How close two pictures are, and how two codecs' rates compare."""

from collections.abc import Sequence

import numpy as np

from sparsecast_kernels.arrays import host_array
from sparsecast_kernels.layout import Array

from .frame import Frame

__all__ = ["bd_rate", "psnr", "ssim", "wprd"]

LOSSLESS_DB = 100.0
PIXELS_PER_DEGREE = 32
"""WPRD's viewing distance: 1080 lines seen from 1.7 picture heights."""


def psnr(original: Array, decoded: Array) -> float:
    """Returns the PSNR in dB, between 8-bit arrays of one shape; 100 when they are equal."""
    difference = np.subtract(host_array(original), host_array(decoded), dtype=np.int16)
    error = np.square(difference, dtype=np.int32).sum(dtype=np.int64) / difference.size
    return min(LOSSLESS_DB, float(10 * np.log10(255**2 / error))) if error else LOSSLESS_DB


def plane_psnrs(original: Frame, decoded: Frame) -> list[float]:
    return [psnr(a, b) for a, b in zip(original.planes, decoded.planes, strict=True)]


def quality(original: Frame, decoded: Frame) -> float:
    """Returns (6 Y + U + V) / 8 of the planes' PSNR, each counted up to 60 dB."""
    return float(np.minimum(plane_psnrs(original, decoded), 60) @ [6 / 8, 1 / 8, 1 / 8])


def _blurred(plane: Array) -> Array:
    """Returns an 11-tap Gaussian of deviation 1.5, where it fits; shorter on a tiny plane."""
    for _ in range(2):
        length = min(11, len(plane))
        taps = np.exp(-((np.arange(length) - (length - 1) / 2) ** 2) / 4.5)
        lines = len(plane) - length + 1
        plane = np.asarray(
            sum(tap * plane[i : i + lines] for i, tap in enumerate(taps / taps.sum()))
        ).T
    return plane


def ssim(original: Array, decoded: Array) -> float:
    """Returns mean structural similarity (Wang et al., 2004) of two 8-bit planes."""
    a, b = (host_array(plane).astype(np.float64) for plane in (original, decoded))
    mean_a = _blurred(a)
    mean_b = _blurred(b)
    means = mean_a * mean_b
    squares = mean_a**2 + mean_b**2
    shared = _blurred(a * b) - means
    spread = _blurred(a * a + b * b) - squares
    low, high = (0.01 * 255) ** 2, (0.03 * 255) ** 2
    return float(
        np.mean((2 * means + low) * (2 * shared + high) / (squares + low) / (spread + high))
    )


def wprd(original: Array, decoded: Array) -> float:
    """Returns the error through Mannos and Sakrison's contrast sensitivity, in % of the signal."""
    original, decoded = host_array(original), host_array(decoded)
    down, across = np.fft.fftfreq(original.shape[0]), np.fft.rfftfreq(original.shape[1])
    scaled = 0.114 * PIXELS_PER_DEGREE * np.hypot(down[:, None], across)
    sensitivity = 2.6 * (0.0192 + scaled) * np.exp(-(scaled**1.1))
    signal = original.astype(np.float64)
    seen = np.fft.irfft2(np.fft.rfft2(decoded - signal) * sensitivity, signal.shape)
    return float(100 * np.sqrt(np.mean(seen**2) / max(float(np.mean(signal**2)), 1)))


def bd_rate(anchor: Sequence[tuple[float, float]], test: Sequence[tuple[float, float]]) -> float:
    """Returns per cent more bits than the anchor at equal quality, from (size, dB) points.

    Log size is interpolated straight between points. NaN if the curves share no quality.
    """
    curves = [
        np.array(sorted((db, np.log(size)) for size, db in points)).T for points in (anchor, test)
    ]
    low, high = max(curve[0, 0] for curve in curves), min(curve[0, -1] for curve in curves)
    if not low < high:
        return float("nan")
    before, after = (np.interp(np.linspace(low, high, 200), *curve).mean() for curve in curves)
    return float(100 * np.expm1(after - before))
