"""Compiles kernels/cuda with CuPy, and launches kernels with their arguments checked."""

import ctypes
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..backend import BackendError

_PACKAGE = Path(__file__).resolve().parents[1]
SOURCES = (_PACKAGE / "sources" if (_PACKAGE / "sources").is_dir() else _PACKAGE.parent) / "cuda"
MODULES = ("encoder", "decoder", "colour", "solvers")
OPTIONS = ("--std=c++17", "--fmad=false")  # no fused multiply-add, so it rounds like the CPU

WARP = 32
BLOCK_THREADS = {
    **dict.fromkeys(("search", "refine_merge", "early_skip", "reconstruct_inter"), 4 * WARP),
    **dict.fromkeys(("merge_superblocks", "find_corrections"), 4 * WARP),
    **dict.fromkeys(("code_inter", "pursue_patches"), 2 * WARP),
    **dict.fromkeys(("code_intra", "reconstruct_intra", "set_gains", "solve"), WARP),
    **dict.fromkeys(("deblock", "apply_corrections", "to_yuv"), 256),
}
_POINTEES = {
    "u8": np.uint8,
    "i16": np.int16,
    "u32": np.uint32,
    "i64": np.int64,
    "float": np.float32,
}


def options(module: str, major: int) -> tuple[str, ...]:
    """At full optimisation, NVRTC 12.9 crashes the process on the encoder for sm_120."""
    return (*OPTIONS, "--Ofast-compile=min") if module == "encoder" and major >= 10 else OPTIONS


def source(module: str) -> str:
    """A module with its headers in place, so that CuPy's cache sees a change in any of them."""
    seen = set[Path]()

    def expand(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="utf-8").replace("#pragma once", "")
        return re.sub(
            r'#include "(.+)"', lambda found: expand((path.parent / found[1]).resolve()), text
        )

    return expand(SOURCES / f"{module}.cu").encode("ascii", "replace").decode()


def declarations(code: str) -> dict[str, list[str]]:
    """Each kernel's parameter types."""
    return {
        name: [parameter.split()[-2] for parameter in parameters.split(",")]
        for name, parameters in re.findall(r"__global__ void (\w+)\(([^)]*)\)", code)
    }


@contextmanager
def gpu_errors() -> Iterator[None]:
    """CuPy's own errors share no base class."""
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith("cupy"):
            raise
        raise BackendError(f"CUDA failed: {error}") from error


@cache
def _kernels() -> dict[str, tuple[Any, list[str]]]:
    import cupy

    found: dict[str, tuple[Any, list[str]]] = {}
    major = cupy.cuda.runtime.getDeviceProperties(0)["major"]
    for title in MODULES:
        code = source(title)
        module = cupy.RawModule(code=code, options=options(title, major))
        found |= {
            name: (module.get_function(name), types) for name, types in declarations(code).items()
        }
    return found


def _argument(value: Any, declared: str) -> Any:
    """CuPy checks nothing: it would pass an int as 64 bits, and ignore an array's strides."""
    if declared.endswith("*"):
        if value.dtype != _POINTEES[declared[:-1]] or not value.flags.c_contiguous:
            raise TypeError(
                f"a {declared} needs a contiguous array of that type, not {value.dtype}"
            )
        return value
    if declared == "int":
        return np.int32(value)
    if not isinstance(value, ctypes.Structure | np.ndarray):
        raise TypeError(f"a {declared} needs a record, not {type(value).__name__}")
    # An array of one structured element goes by value.
    data = bytes(value)
    return np.frombuffer(data, np.dtype([("words", np.uint64, (len(data) // 8,))])).copy()


def launch(name: str, threads: int, *arguments: Any) -> None:
    """Queues a kernel on the current stream, with at least this many threads."""
    kernel, types = _kernels()[name]
    checked = tuple(_argument(*pair) for pair in zip(arguments, types, strict=True))
    if threads:
        kernel((-(-threads // BLOCK_THREADS[name]),), (BLOCK_THREADS[name],), checked)
