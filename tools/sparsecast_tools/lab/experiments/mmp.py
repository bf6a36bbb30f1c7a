"""MMP with each of its tools, beside JPEG and JPEG 2000."""

import io
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from sparsecast.metrics import psnr
from sparsecast_kernels.layout import Array

from ...plot import svg_plot
from .. import still
from ..mmp import Tools
from . import Findings, Pictures, Rows

Point = tuple[float, float]

VARIANTS = {
    "MMP": Tools(False, False, False),
    "+ join": Tools(True, False, False),
    "+ displaced": Tools(True, True, False),
    "+ side match": Tools(True, True, True),
}
PUBLISHED_LENA = {"MMP": 32.41, "+ displaced": 33.01, "+ side match": 34.18}
PUBLISHED_BPP = 0.3


def _standard_curves(pixels: Array, rates: Sequence[float]) -> dict[str, list[Point]]:
    try:
        from PIL import Image
    except ImportError:
        raise ValueError('JPEG and JPEG 2000 need: pip install "sparsecast[lab]"') from None

    def point(kind: str, **options: Any) -> Point:
        Image.fromarray(pixels).save(file := io.BytesIO(), kind, **options)
        return 8 * len(file.getvalue()) / pixels.size, psnr(pixels, np.asarray(Image.open(file)))

    ratios = 8 / np.geomspace(min(rates) / 1.5, max(rates) * 1.5, 12)
    return {
        "JPEG": [point("JPEG", quality=quality, optimize=True) for quality in range(1, 101)],
        "JPEG 2000": [
            point("JPEG2000", quality_layers=[float(ratio)], irreversible=True, no_jp2=True)
            for ratio in ratios
        ],
    }


def run(pictures: Pictures, rates: Sequence[float], variants: Sequence[str]) -> Findings:
    rows: Rows = []
    lines: dict[str, list[Point]] = {}
    for name, pixels in pictures.items():
        standards = _standard_curves(pixels, rates)
        ours: dict[str, list[Point]] = {variant: [] for variant in variants}
        for rate in rates:
            row = {"picture": name}
            for variant in variants:
                began = time.perf_counter()
                data = still.encode(pixels, "mmp", rate, tools=VARIANTS[variant])
                seconds = time.perf_counter() - began
                bpp = 8 * len(data) / pixels.size
                db = psnr(pixels, still.decode(data))
                ours[variant].append((bpp, db))
                published = PUBLISHED_LENA.get(variant) if rate == PUBLISHED_BPP else None
                figures = {"bpp": bpp, "psnr": db, "published_lena": published or math.nan}
                rows.append(row | {"coder": variant, **figures, "seconds": seconds})
            for coder, curve in standards.items():
                sizes, dbs = np.array(sorted(curve)).T
                db = float(np.interp(rate, sizes, dbs, math.nan, math.nan))
                rows.append(row | {"coder": coder, "bpp": rate, "psnr": db})
        near = {c: [p for p in curve if p[0] < 1.6 * max(rates)] for c, curve in standards.items()}
        lines = lines or near | ours
    note = "on a scanned page, published MMP is 4 dB above JPEG; a dash is a rate that JPEG lacks"
    plot = svg_plot(lines, f"MMP on {next(iter(pictures))}", "bits per pixel", "PSNR, dB")
    return Findings({"note": note, "results": rows}, plot)
