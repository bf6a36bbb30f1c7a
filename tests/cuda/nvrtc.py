"""Compiles the CUDA modules with NVRTC, as CuPy does. `python -m tests.cuda.nvrtc 86` prints what each kernel uses."""

import ctypes
import re
import sys
from functools import cache
from pathlib import Path

from sparsecast_kernels.cuda.launch import MODULES, options, source


@cache
def _library():
    import nvidia

    folder = next(path for root in nvidia.__path__ for path in Path(root).glob("cuda_nvrtc/lib"))
    ctypes.CDLL(str(next(folder.glob("libnvrtc-builtins.so.*"))))
    return ctypes.CDLL(str(next(folder.glob("libnvrtc.so.*"))))


def compile_log(module, architecture):
    """The assembler's report. Raises AssertionError with the compiler's complaints."""
    nvrtc, program, size = _library(), ctypes.c_void_p(), ctypes.c_size_t()
    flags = [
        *options(module, int(architecture) // 10),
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


def usage(log):
    """Each kernel's registers, bytes of shared memory and bytes spilled, with what it calls."""
    return {
        part.partition("'")[0]: (
            int(re.search(r"Used (\d+) registers", part)[1]),
            sum(map(int, re.findall(r"(\d+) bytes smem", part))),
            sum(map(int, re.findall(r"(\d+) bytes spill", part))),
        )
        for part in log.split("Compiling entry function '")[1:]
    }


if __name__ == "__main__":
    for name in MODULES:
        print(usage(compile_log(name, sys.argv[1])))
