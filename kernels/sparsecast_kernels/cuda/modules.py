"""Compiles kernels/cuda with CuPy, and launches kernels with their arguments checked."""

import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_PACKAGE = Path(__file__).resolve().parents[1]
SOURCES = (_PACKAGE / "sources" if (_PACKAGE / "sources").is_dir() else _PACKAGE.parent) / "cuda"
MODULES = ("transfer", "search", "inter", "intra", "decoder", "references", "coarse", "solvers")
OPTIONS = ("--std=c++17", "--fmad=false")  # fuses only what the CPU fuses, and so rounds alike

WARP = 32
BLOCK_THREADS = {
    **dict.fromkeys(("report", "clear_terms", "set_gains", "reconstruct_intra"), WARP),
    **dict.fromkeys(("code_coarse", "reconstruct_coarse", "add_coarse", "export_coarse"), 2 * WARP),
    "code_intra": 3 * WARP,
    **dict.fromkeys(("mark_still", "search", "refine_merge", "merge_superblocks"), 4 * WARP),
    **dict.fromkeys(
        ("estimate_size", "early_skip", "reconstruct_inter", "find_corrections"), 4 * WARP
    ),
    **dict.fromkeys(
        ("export_symbols", "pursue_patches", "solve", "sample_light", "update_background"), 4 * WARP
    ),
    **dict.fromkeys(("prepare", "pad_planes", "to_yuv", "code_inter"), 8 * WARP),
    **dict.fromkeys(("deblock", "apply_corrections", "compensate_light"), 8 * WARP),
}


def source(module: str) -> str:
    """Puts a module's headers in place, so that CuPy's cache sees a change in any of them."""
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


def declarations(code: str) -> dict[str, list[type[np.integer[Any]]]]:
    """Returns each kernel's parameter types. All are ints or pointers."""
    pattern = r"__global__ void (?:__launch_bounds__\([^)]*\)\s*)?(\w+)\(([^)]*)\)"
    return {
        name: [np.int32 if each.split()[0] == "int" else np.uint64 for each in listed.split(",")]
        for name, listed in re.findall(pattern, code)
    }


class Kernel(NamedTuple):
    function: Any
    parameters: list[type[np.integer[Any]]]


@cache
def kernels(device: int) -> dict[str, Kernel]:
    """The device must be the current one."""
    import cupy

    found = {}
    for title in MODULES:
        code = source(title)
        module = cupy.RawModule(code=code, options=OPTIONS)
        for name, parameters in declarations(code).items():
            found[name] = Kernel(module.get_function(name).kernel, parameters)
    return found


class Launch(NamedTuple):
    """A kernel on at least this many threads, with ints and addresses as its arguments."""

    name: str
    threads: int
    arguments: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, int]:
        """The thread blocks, and the threads in each."""
        return -(-self.threads // BLOCK_THREADS[self.name]), BLOCK_THREADS[self.name]

    def typed_arguments(self, device: int) -> tuple[np.integer[Any], ...]:
        """CuPy checks nothing, and would pass any int as 64 bits."""
        pairs = zip(kernels(device)[self.name].parameters, self.arguments, strict=True)
        return tuple(kind(value) for kind, value in pairs)

    def run(self, device: int, stream: Any) -> None:
        blocks, threads = self.shape
        if blocks:
            function = kernels(device)[self.name].function
            function((blocks,), (threads,), self.typed_arguments(device), stream=stream)
