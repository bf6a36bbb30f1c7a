"""Brings a stream's frames to the GPU as they are. Kernels then pad or convert them."""

from typing import Any

import cupy
import numpy as np

from ..layout import Array, Planes
from .memory import Memory
from .records import Picture


class _Slot:
    """Room for one frame's pixels."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._size = 0
        self._pointer: Any = None
        self._arrays: list[Array] = []

    def fill(self, arrays: tuple[Array, ...], through: Memory) -> int:
        """Uploads the arrays end to end, and returns their address."""
        self._arrays = [np.ascontiguousarray(array) for array in arrays]  # alive while they go up
        size = sum(array.nbytes for array in arrays)
        if size > self._size:
            self._pointer = self._memory.lend(size)
            self._size = size
        at = start = int(self._pointer.ptr)
        for array in self._arrays:
            through.upload(at, array)
            at += array.nbytes
        return start


class Uploader:
    """Fills `picture`. Call its methods with the device current."""

    def __init__(self, memory: Memory, stream: Any, picture: Picture) -> None:
        self.upcoming: Planes | None = None
        """The next frame, if it is known and has not gone up yet."""
        self._memory = memory
        self._stream = stream
        self._picture = picture
        self._slot = _Slot(memory)
        self._spare = _Slot(memory)
        self._side_stream = cupy.cuda.Stream(non_blocking=True)
        self._side = Memory(self._side_stream)
        self._preloaded: tuple[Planes, int] | None = None
        self._callers_pixels: Any = None

    def upload_upcoming(self) -> None:
        """Uploads on a stream of its own, beside the kernels of the frame at hand."""
        if self.upcoming:
            self._preloaded = self.upcoming, self._spare.fill(self.upcoming, self._side)
            self.upcoming = None

    def load(self, planes: Planes) -> None:
        preloaded = self._preloaded
        self._preloaded = None
        if preloaded and preloaded[0][0] is planes[0]:
            self._stream.wait_event(self._side_stream.record())
            self._slot, self._spare = self._spare, self._slot
            self._picture.pixels = preloaded[1]
        else:
            self._picture.pixels = self._slot.fill(planes, self._memory)
        self._picture.height, self._picture.width = planes[0].shape

    def load_rgb(self, weights: Array, pixels: Any) -> None:
        """A CuPy array on this device is read where it is, once the caller's stream has made it."""
        if isinstance(pixels, cupy.ndarray):
            self._stream.wait_event(cupy.cuda.get_current_stream().record())
            self._callers_pixels = pixels  # so that its memory is not reused while it is read
            self._picture.pixels = pixels.data.ptr
        else:
            pixels = np.ascontiguousarray(pixels)
            self._picture.pixels = self._slot.fill((pixels,), self._memory)
        self._picture.height, self._picture.width, channels = pixels.shape
        self._picture.strides = (*pixels.strides[:2], pixels.strides[2] if channels > 1 else 0)
        self._picture.weights = tuple(weights.tolist())
