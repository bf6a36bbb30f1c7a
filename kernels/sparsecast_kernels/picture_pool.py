"""Memory for pictures that a caller may keep for as long as it likes."""

import weakref
from collections import deque

import numpy as np

from .layout import PICTURES, Plane
from .memory import address

_CACHE_LINE = 64
_HUGE_PAGE = 2 << 20
_SLAB_BYTES = 4 * _HUGE_PAGE  # NumPy asks Linux for huge pages from 4 MB on
_MAX_SLAB_PICTURES = 256
_MAX_SPARE = 4
_OWN_PICTURES = PICTURES + _MAX_SPARE

_Buffer = tuple[memoryview, int]
"""With its address."""


def _buffers(size: int, count: int, alignment: int) -> list[_Buffer]:
    slab = np.empty(count * size + alignment, np.uint8)
    start = address(slab)
    offsets = (-start % alignment + index * size for index in reversed(range(count)))
    return [(slab.data[at : at + size], start + at) for at in offsets]


class PicturePool:
    """Hands a picture out again once the last view of it has gone.

    A stream needs only a few, unless the caller keeps its frames. Page faults would then take a
    third of the decoding time, so further pictures come in slabs of huge pages.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._spare = deque[_Buffer](maxlen=_MAX_SPARE)
        self._unused: list[_Buffer] = []
        self._allocations = 0

    def _fresh_buffer(self) -> _Buffer:
        if not self._unused:
            self._allocations += 1
            if self._allocations <= _OWN_PICTURES:
                return _buffers(self._size, 1, _CACHE_LINE)[0]
            count = min(-(-_SLAB_BYTES // self._size), _MAX_SLAB_PICTURES)
            self._unused = _buffers(self._size, count, _HUGE_PAGE)
        return self._unused.pop()

    def take(self) -> tuple[Plane, int]:
        """Returns bytes that start on a cache line, and their address."""
        buffer = self._spare.pop() if self._spare else self._fresh_buffer()
        # NumPy makes this array the base of all its views, since a memoryview is no array.
        picture = np.frombuffer(buffer[0], np.uint8)
        weakref.finalize(picture, self._spare.append, buffer).atexit = False
        return picture, buffer[1]
