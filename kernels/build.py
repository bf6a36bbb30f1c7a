"""Compiles the CPU kernels with the ziglang wheel: `python kernels/build.py [TARGET...]`."""

import ctypes
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

KERNELS = Path(__file__).resolve().parent
NATIVE = KERNELS / "sparsecast_kernels" / "native"
WEB = KERNELS.parent / "client" / "web"

_DECODER = ("driver/decoder", "cpu/decoder", "cpu/colour")
_ENCODER = (*_DECODER, "driver/encoder", "driver/tables", "cpu/encoder")
NATIVE_SOURCES = (*_ENCODER, "cpu/solvers", "cpu/thread_pool", "cpu/processor")
LAB_SOURCES = ("lab/coder", "lab/patterns", "lab/atoms")
DECODER_SOURCES = (*_DECODER, "cpu/browser")
ENCODER_SOURCES = (*_ENCODER, "cpu/browser", "cpu/browser_encoder")

# A multiply-add is fused only where the source says so: every vector level must round alike.
FLAGS = [
    *("-std=c++20", "-O3", "-g0", "-s", "-ffreestanding", "-ffp-contract=off"),
    *("-fno-exceptions", "-fno-rtti", "-fno-strict-aliasing", "-fno-stack-protector"),
    *("-fvisibility=hidden", "-nostdlib++", "-Wall", "-Werror", "-Wno-psabi"),
]
WASM_FLAGS = [
    *("-target", "wasm32-freestanding", "-mcpu=generic+simd128+bulk_memory", "-nostdlib"),
    *("-Wl,--no-entry", "-rdynamic", "-Wl,-z,stack-size=262144"),
]
LEVELS = {
    "x86_64": {
        "baseline": "x86_64",
        "avx2": "x86_64_v3",
        "avx512": "x86_64_v4",
        "avx512icl": "x86_64_v4+avx512vnni+avx512vbmi-prefer_256_bit",
    },
    "aarch64": {"baseline": "generic"},
}
# Zig's names, with the oldest release that the wheels' tags promise.
SYSTEMS = {"linux": "linux-gnu.2.17", "darwin": "macos.11.0", "win32": "windows-gnu"}


class Platform(NamedTuple):
    system: str
    machine: str

    @property
    def suffix(self) -> str:
        return ".dll" if self.system == "win32" else ".so"

    def flags(self, level: str) -> list[str]:
        target = f"{self.machine}-{SYSTEMS[self.system]}"
        flags = ["-target", target, f"-mcpu={LEVELS[self.machine][level]}", "-shared", "-fPIC"]
        if self.system == "win32":
            flags += ["-nostdlib", "-rtlib=compiler-rt", str(KERNELS / "cpu" / "windows.cpp")]
        return flags


WHEEL_TAGS = {
    "manylinux_2_17_x86_64": Platform("linux", "x86_64"),
    "manylinux_2_17_aarch64": Platform("linux", "aarch64"),
    "macosx_11_0_x86_64": Platform("darwin", "x86_64"),
    "macosx_11_0_arm64": Platform("darwin", "aarch64"),
    "win_amd64": Platform("win32", "x86_64"),
}


def this_platform() -> Platform:
    name = platform.machine().lower()
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(name, name)
    if machine not in LEVELS or sys.platform not in SYSTEMS:
        raise SystemExit(
            f"sparsecast has no kernels for {name} on {sys.platform}; "
            "it needs 64-bit Linux, macOS or Windows"
        )
    return Platform(sys.platform, machine)


def compile_sources(names: tuple[str, ...], output: Path, *flags: str) -> Path:
    sources = [str(KERNELS / f"{name}.cpp") for name in names]
    output.parent.mkdir(parents=True, exist_ok=True)
    # A running process may have the old file mapped, so it is replaced and not rewritten.
    with tempfile.TemporaryDirectory(dir=output.parent) as folder:
        fresh = Path(folder, output.name)
        zig = [sys.executable, "-m", "ziglang", "c++"]
        subprocess.run([*zig, *FLAGS, *flags, *sources, "-o", str(fresh)], check=True)
        return fresh.replace(output)


def _native_jobs(target: Platform, level: str, folder: Path) -> list[Callable[[], Path]]:
    """Returns the codec's library, and beside it the published methods'."""
    libraries = {level: NATIVE_SOURCES, f"lab-{level}": LAB_SOURCES}
    return [
        partial(compile_sources, sources, folder / f"{name}{target.suffix}", *target.flags(level))
        for name, sources in libraries.items()
    ]


def _wasm_jobs() -> list[Callable[[], Path]]:
    """Returns the encoder that only publishers load, and the viewers' decoder."""
    encoder = WEB / "encoder" / "encoder.wasm"
    return [
        partial(compile_sources, ENCODER_SOURCES, encoder, *WASM_FLAGS, "-DWASM_ENCODER"),
        partial(compile_sources, DECODER_SOURCES, WEB / "codec/decoder.wasm", *WASM_FLAGS),
    ]


def build_processor_check(target: Platform, folder: Path) -> Path:
    """Returns the small library that says which vector levels a processor runs."""
    output = folder / f"processor{target.suffix}"
    return compile_sources(("cpu/processor",), output, *target.flags("baseline"))


def levels_needed_here() -> list[str]:
    """Returns the codec's level on this processor, and any built before, lest it go stale."""
    here = this_platform()
    levels = list(LEVELS[here.machine])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        best = ctypes.CDLL(str(build_processor_check(here, Path(folder)))).sc_vector_level()
    used = "avx2" if levels[best] == "avx512" else levels[best]  # see library.level_for
    return [each for each in levels if each == used or (NATIVE / f"{each}{here.suffix}").exists()]


def build(
    target: Platform, levels: Iterable[str], folder: Path = NATIVE, wasm: bool = True
) -> None:
    jobs = [job for level in levels for job in _native_jobs(target, level, folder)]
    jobs += _wasm_jobs() if wasm else []
    jobs.append(partial(build_processor_check, target, folder))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for job in [pool.submit(job) for job in jobs]:
            job.result()


def main(names: list[str]) -> None:
    """Builds the named vector levels and "wasm"; by default all."""
    here = this_platform()
    names = names or [*LEVELS[here.machine], "wasm"]
    build(here, [name for name in names if name != "wasm"], wasm="wasm" in names)


if __name__ == "__main__":
    main(sys.argv[1:])
