"""`doctor`."""

import os
import platform
from importlib import metadata
from typing import Any

import click

from sparsecast_kernels import gpu
from sparsecast_kernels.library import vector_level, vector_levels
from sparsecast_kernels.self_check import SIZES

from .options import json_option
from .report import report

_PACKAGES = ("sparsecast", "numpy", "av", "fastapi", "uvicorn", "websockets", "redis")


def _installed(*prefixes: str) -> list[str]:
    found = {
        f"{d.name} {d.version}"
        for d in metadata.distributions()
        if d.name.lower().startswith(prefixes)
    }
    return sorted(found)


def _gpu_findings(checked_size: tuple[int, int]) -> dict[str, Any]:
    """Measures on the demo at 1080p, unless the device was too slow for the largest self-check."""
    from sparsecast_client.demo import demo_frame

    from .. import gpu_report

    quick = checked_size == SIZES[-1]
    width, height = (1920, 1080) if quick else (16 * blocks for blocks in checked_size)
    count = 60 if quick else 4
    return gpu_report.report([demo_frame(i, width, height).at(None) for i in range(count)])


@click.command()
@click.option(
    "--gpu",
    "test_gpu",
    is_flag=True,
    help="Also check and time each kernel, beside the CPU and NVENC. Fails without a sound GPU.",
)
@json_option
def doctor(test_gpu: bool, as_json: bool) -> None:
    """Report what this machine can run. The output suits a bug report."""
    fields: dict[str, Any] = {
        "system": platform.platform(),
        "python": platform.python_version(),
        "packages": [name for name in _installed(*_PACKAGES) if name.split()[0] in _PACKAGES],
        "opencv": _installed("opencv"),
        "cpu_threads": os.cpu_count(),
        "vector_level": vector_level(),
        "vector_levels": vector_levels(),
        "cupy": _installed("cupy"),
    }
    fields |= gpu.diagnose()
    if test_gpu and any(gpu.verdict().checked_size):
        fields |= _gpu_findings(gpu.verdict().checked_size)
    report(fields, as_json)
    if test_gpu and gpu.obstacle():
        raise SystemExit(1)
