"""Runs CuPy's calls on a chosen GPU, and turns its errors into BackendError."""

import threading
from contextlib import suppress
from types import TracebackType

from cuda.bindings import driver
from cupy.cuda import runtime

from ..errors import BackendError

failures: dict[int, str] = {}
"""By device, the error after which it refuses all work until the process ends."""


def _is_from_cuda(error: BaseException) -> bool:
    """Their errors share no base class."""
    return type(error).__module__.startswith(("cupy", "cuda."))


class _Selection(threading.local):
    """A switch back that was left out, as in PyTorch's MaybeSetDevice."""

    selected = -1
    wanted = -1


_selection = _Selection()


def _has_context(device: int) -> bool:
    status, _, active = driver.cuDevicePrimaryCtxGetState(device)
    return status != driver.CUresult.CUDA_SUCCESS or bool(active)


def current_device() -> int:
    """Returns the device that the program chose for this thread."""
    try:
        selected = int(runtime.getDevice())
    except runtime.CUDARuntimeError as error:
        raise BackendError(f"CUDA failed: {error}") from error
    return _selection.wanted if selected == _selection.selected else selected


def _go_back(device: int, selected: int) -> None:
    """Since CUDA 12, selecting a device creates its context, which takes hundreds of megabytes."""
    if _has_context(device):
        runtime.setDevice(device)
    else:
        _selection.selected = selected
        _selection.wanted = device


class OnDevice:
    """A context in which a device is the current one. Each thread needs its own."""

    def __init__(self, device: int) -> None:
        self.device = device
        self._before = device

    def __enter__(self) -> None:
        try:
            self._before = current_device()
            _selection.selected = -1
            # Even where it is current, since this also binds a new thread to the driver's context.
            runtime.setDevice(self.device)
        except runtime.CUDARuntimeError as error:
            raise self._failure(error) from error

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        failure = self._failure(error) if error and _is_from_cuda(error) else None
        if self._before != self.device:
            with suppress(runtime.CUDARuntimeError):
                _go_back(self._before, self.device)
        if failure:
            raise failure from error

    def _failure(self, error: BaseException) -> BackendError:
        """An error is sticky if a harmless call now fails too. Running out of memory is not."""
        try:
            runtime.memGetInfo()
        except runtime.CUDARuntimeError:
            failures.setdefault(self.device, str(error))
        return BackendError(f"CUDA failed: {error}")
