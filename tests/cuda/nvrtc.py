"""Compiles the CUDA modules with NVRTC, as CuPy does, and works out their occupancy.

`python -m tests.cuda.nvrtc 86` prints what each kernel uses. A second argument names NVRTC 13.
"""

import ctypes
import json
import re
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from sparsecast_kernels.cuda.modules import BLOCK_THREADS, MODULES, OPTIONS, WARP, source

FOLDERS = {
    12: Path(sysconfig.get_path("purelib"), "nvidia/cuda_nvrtc/lib"),
    13: Path(sys.prefix, "cupy/nvidia/cu13/lib"),  # see the Makefile
}


def _library(release):
    folder = FOLDERS[release]
    ctypes.CDLL(str(next(folder.glob("libnvrtc-builtins.so.*"))))
    return ctypes.CDLL(str(folder / f"libnvrtc.so.{release}"))


def _compile_log(nvrtc, module, architecture):
    """The assembler's report. Raises AssertionError with the compiler's complaints."""
    program, size = ctypes.c_void_p(), ctypes.c_size_t()
    flags = [
        *OPTIONS,
        "-ftz=true",
        f"-arch=sm_{architecture}",
        "--ptxas-options=-v",
        "--no-cache",
    ]
    nvrtc.nvrtcCreateProgram(
        ctypes.byref(program), source(module).encode(), f"{module}.cu".encode(), 0, None, None
    )
    failed = nvrtc.nvrtcCompileProgram(
        program, len(flags), (ctypes.c_char_p * len(flags))(*map(str.encode, flags))
    )
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    assert not failed, log.value.decode()
    return log.value.decode()


def _usage(log):
    return {
        part.partition("'")[0]: {
            "registers": int(re.search(r"Used (\d+) registers", part)[1]),
            "shared": sum(map(int, re.findall(r"(\d+) bytes smem", part))),
            "stack": max(map(int, re.findall(r"(\d+) bytes (?:cumulative )?stack", part))),
            "spilled": sum(map(int, re.findall(r"(\d+) bytes spill", part))),
        }
        for part in log.split("Compiling entry function '")[1:]
    }


def usage(architecture, release):
    """Each kernel's registers and bytes, with what it calls. A crash of NVRTC is an error."""
    command = [sys.executable, __file__, str(architecture), str(release), "json"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def resident_warps_on_sm_86(name, used):
    """By the limits and allocation units of NVIDIA's occupancy calculator."""
    warps = BLOCK_THREADS[name] // WARP
    warp_registers = -(-used["registers"] * WARP // 256) * 256
    by_registers = 4 * (16384 // warp_registers) // warps
    by_shared = 102400 // (-(-(used["shared"] + 1024) // 128) * 128)
    return warps * min(by_registers, by_shared, 48 // warps, 16)


def main(architecture, release=12, style="table"):
    nvrtc = _library(int(release))
    with ThreadPoolExecutor(2) as pool:
        logs = pool.map(lambda module: _compile_log(nvrtc, module, int(architecture)), MODULES)
        found = _usage("".join(logs))
    if style == "json":
        return print(json.dumps(found))
    for name, used in found.items():
        print(name, used, resident_warps_on_sm_86(name, used) if architecture == "86" else "")


if __name__ == "__main__":
    main(*sys.argv[1:])
