"""Each bank's compaction gain, and its quality for a rate."""

import math

import numpy as np

from sparsecast.metrics import psnr
from sparsecast_kernels.layout import Array

from ...plot import svg_plot
from .. import still
from ..planes import as_bytes, padded
from ..subband import STAGES
from ..subband.banks import BANKS, EXTENSIONS, Linear
from ..subband.pyramid import analyse, compaction_gains, synthesise
from ..subband.quantiser import SHARES, allocate, quantise
from . import Findings, Pictures, Rows

PUBLISHED_GAINS = {
    ("9/7", "sym"): (6.7299, 9.0546, 9.4953, 9.5714),
    ("9/7", "cir"): (6.2149, 8.2846, 8.6876, 8.7498),
    ("5/3", "sym"): (7.3597, 9.7102, 10.004, 10.0523),
    ("5/3", "cir"): (7.1156, 9.0900, 9.3650, 9.4044),
    ("med2", "sym"): (7.3173, 9.4003, 9.6682, 9.6907),
    ("med4", "sym"): (4.4292, 5.4133, 5.5479, 5.5693),
    ("med6", "sym"): (4.9973, 6.2471, 6.4223, 6.4359),
}
"""Lena's, after one to four stages."""
PUBLISHED_POINTS = {"5/3": (0.42, 34.18), "med2": (0.56, 34.14)}
"""Lena's entropy and PSNR."""


def _entropy(levels: Array) -> float:
    shares = np.unique(levels, return_counts=True)[1] / levels.size
    return float(-shares @ np.log2(shares))


def _published_curve(pixels: Array, name: str) -> tuple[Array, Array]:
    """Returns entropy and PSNR with whole bits in each band, as the mean sweeps from 0 to 8."""
    bank = BANKS[name]
    points = []
    bands = analyse(padded(pixels, 2**STAGES), bank, "reflect", STAGES)
    for rate in np.arange(0, 8.1, 0.5):
        bits = np.rint(allocate(bands, rate))
        bits[0] = bits[0] if isinstance(bank, Linear) else 8
        coded = quantise(bands, bits)
        plane = synthesise([band.values() for band in coded], bank, "reflect")
        db = psnr(pixels, as_bytes(plane[: len(pixels), : pixels.shape[1]]))
        points.append((SHARES @ [_entropy(band.levels) for band in coded], db))
    entropies, dbs = np.array(sorted(points)).T
    return entropies, dbs


def _file_point(pixels: Array, bank: str, rate: float) -> tuple[float, float]:
    data = still.encode(pixels, "subband", rate, bank=bank)
    return 8 * len(data) / pixels.size, psnr(pixels, still.decode(data))


def run(pictures: Pictures, rate: float) -> Findings:
    gains: Rows = []
    coding: Rows = []
    for name, pixels in pictures.items():
        for (bank, extension), published in PUBLISHED_GAINS.items():
            ours = compaction_gains(padded(pixels, 16), BANKS[bank], EXTENSIONS[extension], 4)
            row = {"picture": name, "bank": bank, "extension": extension}
            gains.append(row | {"gain_after_1_to_4_stages": ours, "published_lena": published})
        for bank in BANKS:
            bpp, db = _file_point(pixels, bank, rate)
            entropy, published_db = PUBLISHED_POINTS.get(bank, (rate, math.nan))
            whole_bits = float(np.interp(entropy, *_published_curve(pixels, bank)))
            coding.append(
                {"picture": name, "bank": bank, "file_bpp": bpp, "psnr": db, "entropy": entropy}
                | {"psnr_at_entropy": whole_bits, "published_lena": published_db}
            )
    name, pixels = next(iter(pictures.items()))
    lines = {b: [_file_point(pixels, b, rate * times) for times in (1, 1.5, 2, 3)] for b in BANKS}
    plot = svg_plot(lines, f"Filter banks on {name}", "bits per pixel of file", "PSNR, dB")
    return Findings({"gains": gains, "coding": coding}, plot)
