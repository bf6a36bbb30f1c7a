"""Finds out, once for each device, whether the CUDA backend can be trusted on it."""

import logging
import math
import threading
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from .backend import Backend
from .errors import BackendError

INSTALL = "pip install 'sparsecast[cuda12]' (or [cuda13], from driver 580 and Turing cards on)"

_CHECK_SECONDS = 1.0  # for one frame of the self-check; a size that would take longer is left out
_ALWAYS_ON_GPU = 3600  # blocks; from 720p on, the processor that the GPU frees is worth more

logger = logging.getLogger("sparsecast.gpu")
_lock = threading.Lock()


class Verdict(NamedTuple):
    obstacle: str | None = None
    """Why the GPU is not used."""
    level: int = logging.WARNING
    """How to log that."""
    checked_size: tuple[int, int] = (0, 0)
    """The largest frame that was compared with the CPU's, in blocks."""
    fewest_blocks: int = 0
    """A smaller frame is quicker on the CPU."""


def _first_line(error: BaseException) -> str:
    return next(filter(None, str(error).strip().splitlines()), type(error).__name__)


@cache
def _find_cuda() -> Verdict:
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return Verdict(f"CuPy is not installed; {INSTALL}", logging.INFO)
        hint = "set CUPY_CACHE_DIR to a writable folder" if isinstance(error, OSError) else INSTALL
        return Verdict(f"CuPy does not load ({_first_line(error)}); {hint}")
    try:
        if not cupy.cuda.runtime.getDeviceCount():
            raise BackendError("no device")
    except Exception as error:
        return Verdict(
            f"no usable NVIDIA GPU or driver ({_first_line(error)}); "
            f"install NVIDIA's driver, then {INSTALL}"
        )
    return Verdict()


def _self_check(device: int) -> Verdict:
    """Checks the device at each of the sizes that this device gets through in a few seconds."""
    from .cpu import CpuBackend
    from .cuda.backend import CudaBackend
    from .self_check import SIZES, differences, frame_seconds

    backend = CudaBackend(device)
    latency = seconds_per_block = 0.0
    for size in SIZES:
        if seconds_per_block * math.prod(size) > _CHECK_SECONDS:
            break
        for step, differs in differences(backend, size).items():
            if differs:
                reason = f"the self-check failed: the GPU and the CPU differ in {step}"
                return Verdict(reason, checked_size=size)
        checked = size
        seconds = frame_seconds(backend, size)
        latency = latency or seconds
        seconds_per_block = seconds / math.prod(size)
    cpu_blocks = latency * math.prod(SIZES[1]) / frame_seconds(CpuBackend(), SIZES[1])
    return Verdict(checked_size=checked, fewest_blocks=min(round(cpu_blocks), _ALWAYS_ON_GPU))


@cache
def _check_device(device: int) -> Verdict:
    try:
        return _self_check(device)
    except Exception as error:
        return Verdict(
            f"the self-check did not run ({_first_line(error)}); "
            f"CuPy must suit the driver and card: {INSTALL}"
        )


def verdict() -> Verdict:
    """Judges this thread's current device. The first call compiles the kernels and checks them."""
    with _lock:
        if (found := _find_cuda()).obstacle:
            return found
        from .cuda.device import current_device, failures

        try:
            device = current_device()
        except BackendError as error:
            return Verdict(str(error))
        if device in failures:
            return Verdict(
                f"the GPU has failed, and stays so until the process ends ({failures[device]})"
            )
        return _check_device(device)


def obstacle() -> str | None:
    """Returns why the CUDA backend cannot be used, or None."""
    return verdict().obstacle


@cache
def _announce(found: Verdict) -> None:
    logger.log(found.level, "running on the CPU: %s", found.obstacle)


def open_backend(threads: int, required: bool) -> Backend | None:
    found = verdict()
    if found.obstacle:
        if required:
            raise BackendError(f"the CUDA backend cannot run: {found.obstacle}")
        _announce(found)
        return None
    from .cuda.backend import CudaBackend
    from .cuda.device import current_device

    return CudaBackend(current_device(), threads, 0 if required else found.fewest_blocks)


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
        card = runtime.getDeviceProperties(runtime.getDevice())
        findings["gpu"] = (
            f"{card['name'].decode()}, sm_{card['major']}{card['minor']}, "
            f"{card['totalGlobalMem'] >> 20} MiB"
        )
    return findings | {"gpu_self_check": obstacle() or "passed"}
