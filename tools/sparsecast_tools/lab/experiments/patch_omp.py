"""The patch codec's presets, at every sparsity that one encode serves."""

import time
from collections.abc import Sequence

import numpy as np

from sparsecast.metrics import psnr
from sparsecast_kernels.layout import Array

from ...plot import svg_plot
from ..patch_omp import PRESETS, Decoder, Encoder
from ..patch_omp.learning import learn
from . import Findings, Rows

PUBLISHED = {"published_bpp": "1.05 to 1.39", "published_psnr": "23.6 to 41.8"}
"""Over five clips, with recording-balanced at 8 bits."""


def run(clips: dict[str, list[Array]], training: Sequence[Array], backend: str) -> Findings:
    """With no `training` pictures, each clip is its own."""
    rows: Rows = []
    lines: dict[str, list[tuple[float, float]]] = {}
    for label, preset in PRESETS.items():
        shared = learn(training, *preset) if training else None
        for name, pictures in clips.items():
            atoms = learn(pictures, *preset) if shared is None else shared
            encoder = Encoder(atoms, preset.sparsity, pictures[0].shape, backend)
            outputs = [*((q, 8) for q in range(1, preset.sparsity + 1)), (preset.sparsity, 16)]
            decoders = [Decoder(encoder.head) for _ in outputs]
            totals = np.zeros((len(outputs), 2))
            seconds = 0.0
            for picture in pictures:
                began = time.perf_counter()
                solved = encoder.solve(picture)
                seconds += time.perf_counter() - began
                for total, output, decoder in zip(totals, outputs, decoders, strict=True):
                    packet = solved.packet(*output)
                    total += 24 * len(packet) / picture.size, psnr(picture, decoder.decode(packet))
            points = [(bpp, db) for bpp, db in (totals / len(pictures)).tolist()]
            lines.setdefault(label, points[:-1])
            for (_, depth), (bpp, db) in zip(outputs[-2:], points[-2:], strict=True):
                rows.append(
                    {"clip": name, "preset": label, "bits": depth, "bpp": bpp, "psnr": db}
                    | {"solved_fps": len(pictures) / seconds}
                    | (PUBLISHED if (label, depth) == ("recording-balanced", 8) else {})
                )
    title = f"Each sparsity from one encode of {next(iter(clips))}"
    return Findings({"results": rows}, svg_plot(lines, title, "bits per pixel", "RGB PSNR, dB"))
