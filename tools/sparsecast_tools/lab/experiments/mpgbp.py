"""MPGBP's dictionaries at one bit rate, and a sweep of alpha."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sparsecast.metrics import psnr
from sparsecast_kernels.layout import Array

from ...plot import svg_plot
from .. import mpgbp
from ..mpgbp.atoms import dictionary
from . import Findings, Rows

QCIF = 176, 144
PUBLISHED_FOREMAN = {"NZ": (33.45, 80.77), "MEYER": (33.83, 78.97), "GR": (33.93, 79.25)}
"""PSNR and mean angle, at 64 kbit/s and 10 frames a second."""


class Trial(NamedTuple):
    bitrate: float
    fps: float
    exhaustive: bool

    def measure(self, planes: list[Array], name: str, alpha: float) -> dict[str, Any]:
        began = time.perf_counter()
        seconds = len(planes) / self.fps
        coded = mpgbp.encode(planes, int(self.bitrate * seconds / 8), name, alpha, self.exhaustive)
        packets, _, parts = zip(*coded, strict=True)
        elapsed = time.perf_counter() - began
        steps = [step for part in parts for step in part]
        largest, mean = mpgbp.angles(steps, alpha)
        return {
            "kbit_per_second": sum(map(len, packets)) / 125 / seconds,
            "steps_per_frame": round(len(steps) / max(len(planes) - 1, 1)),
            "psnr": float(np.mean(list(map(psnr, planes, mpgbp.decode(packets))))),
            "largest_angle": largest,
            "mean_angle": mean,
            "seconds": elapsed,
        }


def run(
    clips: dict[str, list[Array]], trial: Trial, names: Sequence[str], alphas: Sequence[float]
) -> Findings:
    """The sweep uses the first of the dictionaries."""
    rows: Rows = []
    sweep: Rows = []
    lines = {}
    for clip, planes in clips.items():
        results = {name: trial.measure(planes, name, mpgbp.ALPHA) for name in names}
        for name, result in results.items():
            row = {"clip": clip, "dictionary": name, "atoms": len(dictionary(name).families)}
            published = PUBLISHED_FOREMAN.get(name) if trial[:2] == (64000, 10) else None
            rows.append(row | result | ({"published_foreman": published} if published else {}))
        swept = {a: trial.measure(planes, names[0], a) for a in alphas if a != mpgbp.ALPHA}
        ordered = sorted((swept | {mpgbp.ALPHA: results[names[0]]}).items())
        sweep += [{"clip": clip, "alpha": alpha} | result for alpha, result in ordered]
        lines[clip] = [(alpha, result["psnr"]) for alpha, result in ordered]
    note = "as published, PSNR is nearly flat for alpha from 0.4 to 0.85"
    plot = svg_plot(lines, f"MPGBP with {names[0]}", "alpha", "luma PSNR, dB")
    return Findings({"note": note, "dictionaries": rows, "alphas": sweep}, plot)
