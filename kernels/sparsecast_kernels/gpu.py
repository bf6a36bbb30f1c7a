"""Finds out, once, whether the CUDA backend can be trusted on this machine."""

import logging
import threading
from contextlib import suppress
from functools import cache

from .backend import Backend, BackendError

INSTALL = "pip install 'sparsecast[cuda12]' (or [cuda13], from driver 580 and Turing cards on)"

logger = logging.getLogger("sparsecast.gpu")
_lock = threading.Lock()


def _first_line(error: BaseException) -> str:
    return next(filter(None, str(error).strip().splitlines()), type(error).__name__)


@cache
def _find_obstacle() -> tuple[str, int] | None:
    """Why the GPU is not used, and the logging level that this deserves."""
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return f"CuPy is not installed; {INSTALL}", logging.INFO
        hint = "set CUPY_CACHE_DIR to a writable folder" if isinstance(error, OSError) else INSTALL
        return f"CuPy does not load ({_first_line(error)}); {hint}", logging.WARNING
    try:
        if not cupy.cuda.runtime.getDeviceCount():
            raise BackendError("no device")
    except Exception as error:
        return (
            f"no usable NVIDIA GPU or driver ({_first_line(error)}); "
            f"install NVIDIA's driver, then {INSTALL}",
            logging.WARNING,
        )

    from .cpu import CpuBackend
    from .cuda.backend import CudaBackend
    from .self_check import results

    try:
        found = results(CudaBackend())
    except Exception as error:
        return (
            f"the self-check did not run ({_first_line(error)}); "
            f"CuPy must suit the driver and card: {INSTALL}",
            logging.WARNING,
        )
    for name, expected in results(CpuBackend()).items():
        if found[name] != expected:
            return f"the self-check failed: the GPU and the CPU differ in {name}", logging.WARNING
    return None


def obstacle() -> str | None:
    """Why the CUDA backend cannot be used, or None. The first call compiles and checks it."""
    with _lock:
        found = _find_obstacle()
    return found[0] if found else None


@cache
def _announce() -> None:
    if found := _find_obstacle():
        logger.log(found[1], "running on the CPU: %s", found[0])


def open_backend(threads: int, required: bool) -> Backend | None:
    if reason := obstacle():
        if required:
            raise BackendError(f"the CUDA backend cannot run: {reason}")
        _announce()
        return None
    from .cuda.backend import CudaBackend

    return CudaBackend(threads)


def diagnose() -> dict[str, str]:
    findings = dict.fromkeys(("cuda_driver", "cuda_runtime", "gpu"), "none")
    with suppress(Exception):
        import cupy

        runtime = cupy.cuda.runtime
        for name, ask in (
            ("cuda_driver", runtime.driverGetVersion),
            ("cuda_runtime", runtime.runtimeGetVersion),
        ):
            findings[name] = f"{ask() // 1000}.{ask() % 1000 // 10}" if ask() else "none"
        card = runtime.getDeviceProperties(0)
        findings["gpu"] = (
            f"{card['name'].decode()}, sm_{card['major']}{card['minor']}, "
            f"{card['totalGlobalMem'] >> 20} MiB"
        )
    return findings | {"gpu_self_check": obstacle() or "passed"}
