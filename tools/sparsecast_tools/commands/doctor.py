"""`doctor`."""

import os
import platform
from importlib import metadata
from typing import Any

import click

from sparsecast_kernels import gpu
from sparsecast_kernels.library import vector_level, vector_levels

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


@click.command()
@json_option
def doctor(as_json: bool) -> None:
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
    report(fields | gpu.diagnose(), as_json)
