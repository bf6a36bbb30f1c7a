"""Runs CuPy's calls on a chosen GPU, and turns its errors into BackendError."""

from contextlib import suppress
from types import TracebackType

from cupy.cuda import runtime

from ..backend import BackendError

failures: dict[int, str] = {}
"""By device, the error after which it refuses all work until the process ends."""


def _is_from_cuda(error: BaseException) -> bool:
    """Their errors share no base class."""
    return type(error).__module__.startswith(("cupy", "cuda."))


def current_device() -> int:
    try:
        return int(runtime.getDevice())
    except runtime.CUDARuntimeError as error:
        raise BackendError(f"CUDA failed: {error}") from error


class OnDevice:
    """A context in which a device is the current one. Each thread needs its own."""

    def __init__(self, device: int) -> None:
        self.device = device
        self._before = device

    def __enter__(self) -> None:
        try:
            self._before = runtime.getDevice()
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
                runtime.setDevice(self._before)
        if failure:
            raise failure from error

    def _failure(self, error: BaseException) -> BackendError:
        """An error is sticky if a harmless call now fails too. Running out of memory is not."""
        try:
            runtime.memGetInfo()
        except runtime.CUDARuntimeError:
            failures.setdefault(self.device, str(error))
        return BackendError(f"CUDA failed: {error}")
