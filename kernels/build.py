"""Compiles the CPU kernels with the ziglang wheel: `python kernels/build.py [TARGET...]`."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

KERNELS = Path(__file__).resolve().parent
NATIVE = KERNELS / "sparsecast_kernels" / "native"
WEB = KERNELS.parent / "client" / "web"

NATIVE_SOURCES = tuple(
    f"cpu/{name}"
    for name in ("encoder", "decoder", "solvers", "colour", "thread_pool", "processor")
)
LAB_SOURCES = ("lab/coder", "lab/patterns", "lab/atoms")
DECODER_SOURCES = ("cpu/decoder", "cpu/colour", "cpu/browser")
ENCODER_SOURCES = (*DECODER_SOURCES, "cpu/encoder", "cpu/browser_encoder")

# A multiply-add is fused only where the source says so: every vector level must round alike.
FLAGS = [
    *("-std=c++20", "-O3", "-g0", "-s", "-ffreestanding", "-ffp-contract=off"),
    *("-fno-exceptions", "-fno-rtti", "-fno-strict-aliasing", "-fno-stack-protector"),
    *("-fvisibility=hidden", "-nostdlib++", "-Wall", "-Werror", "-Wno-psabi"),
]
SYSTEMS = {"linux": "linux-gnu", "darwin": "macos", "win32": "windows-gnu"}
LEVELS = {
    "x86_64": {"baseline": "x86_64", "avx2": "x86_64_v3", "avx512": "x86_64_v4"},
    "aarch64": {"baseline": "generic"},
}


def this_machine() -> str:
    name = platform.machine().lower()
    machine = {"amd64": "x86_64", "arm64": "aarch64"}.get(name, name)
    if machine not in LEVELS or sys.platform not in SYSTEMS:
        raise SystemExit(f"sparsecast has no kernels for {name} on {sys.platform}")
    return machine


def compile_sources(names: tuple[str, ...], output: Path, *flags: str) -> Path:
    sources = [str(KERNELS / f"{name}.cpp") for name in names]
    output.parent.mkdir(parents=True, exist_ok=True)
    # A running process may have the old file mapped, so it is replaced and not rewritten.
    fresh = output.with_name(f"new-{output.name}")
    zig = [sys.executable, "-m", "ziglang", "c++"]
    subprocess.run([*zig, *FLAGS, *flags, *sources, "-o", str(fresh)], check=True)
    return fresh.replace(output)


def build_native(level: str, machine: str, folder: Path = NATIVE) -> Path:
    """Builds the codec's library, and beside it the published methods'."""
    suffix = ".dll" if sys.platform == "win32" else ".so"
    target = ["-target", f"{machine}-{SYSTEMS[sys.platform]}", f"-mcpu={LEVELS[machine][level]}"]
    compile_sources(LAB_SOURCES, folder / f"lab-{level}{suffix}", *target, "-shared", "-fPIC")
    return compile_sources(NATIVE_SOURCES, folder / f"{level}{suffix}", *target, "-shared", "-fPIC")


def build_wasm() -> Path:
    """Builds the viewers' decoder, and beside it the encoder that only publishers load."""
    target = ["-target", "wasm32-freestanding", "-mcpu=generic+simd128+bulk_memory"]
    link = ["-nostdlib", "-Wl,--no-entry", "-rdynamic", "-Wl,-z,stack-size=262144"]
    encoder = WEB / "encoder" / "encoder.wasm"
    compile_sources(ENCODER_SOURCES, encoder, *target, *link, "-DWASM_ENCODER")
    return compile_sources(DECODER_SOURCES, WEB / "decoder.wasm", *target, *link)


def build(targets: list[str] | None = None) -> list[Path]:
    """Builds the named vector levels and "wasm"; by default all that this machine can ship."""
    machine = this_machine()

    def build_one(target: str) -> Path:
        return build_wasm() if target == "wasm" else build_native(target, machine)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(build_one, targets or [*LEVELS[machine], "wasm"]))


if __name__ == "__main__":
    build(sys.argv[1:])
