"""ICA, PCA and DCT bases under the same selection and quantisation."""

import math
from itertools import product

from sparsecast.metrics import psnr, wprd
from sparsecast_kernels.layout import Array

from ...plot import svg_plot
from .. import ica
from . import Findings, Pictures, Rows


def run(pictures: Pictures, bases: dict[str, Array]) -> Findings:
    def measure(pixels: Array, basis: Array, count: int, shared: bool) -> dict[str, float]:
        data = ica.encode_fixed(pixels, basis, count, shared)
        decoded = ica.decode(data, [(len(pixels), pixels.shape[1])], basis)[0]
        bpp = 8 * len(data) / pixels.size
        return {"bpp": bpp, "psnr": psnr(pixels, decoded), "wprd": wprd(pixels, decoded)}

    rows: Rows = []
    for (name, pixels), shared, count in product(pictures.items(), (False, True), (4, 6)):
        figures = {label: measure(pixels, basis, count, shared) for label, basis in bases.items()}
        ranking = sorted(figures, key=lambda label: figures[label]["wprd"])
        for label, measured in figures.items():
            rows.append(
                {"picture": name, "chosen_per": "image" if shared else "block", "count": count}
                | {"basis": label, **measured, "rank": ranking.index(label) + 1}
                | {"published_rank": 1 if label == "ica" else math.nan}
            )
    name, pixels = next(iter(pictures.items()))
    lines = {
        label: [(count, measure(pixels, basis, count, False)["wprd"]) for count in range(2, 9)]
        for label, basis in bases.items()
    }
    plot = svg_plot(lines, f"Bases on {name}", "functions chosen for each block", "WPRD, per cent")
    note = "no figures were published, only that ICA has the least WPRD"
    return Findings({"note": note, "results": rows}, plot)
