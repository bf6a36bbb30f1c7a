"""What the backends that run each stage as it is called have in common."""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from .layout import BLOCK_STATS, Array, Geometry, Planes
from .memory import aligned


class HostWorkspace(ABC):
    def __init__(self, geometry: Geometry, threads: int) -> None:
        self.threads = threads
        self._geometry = geometry
        self._stats = aligned((geometry.rows, geometry.columns), BLOCK_STATS)
        self._step_offsets = aligned((geometry.rows, geometry.columns), np.int8)
        self._seconds = defaultdict[str, float](float)
        self._last_mark = 0.0

    @abstractmethod
    def write(self, histogram: Array | None = None) -> list[bytes]: ...

    def write_later(self) -> Callable[[], list[bytes]]:
        slices = self.write()
        return lambda: slices

    def preload(self, planes: Planes) -> None:
        return  # frames are read where they are

    def load_step_offsets(self, offsets: Array) -> None:
        self._step_offsets[:] = offsets

    def stats(self) -> Array:
        return self._stats

    def inter_error(self) -> int:
        return int(np.add.reduce(self._stats["inter_error"], axis=None, dtype=np.int64))

    def _start_clock(self) -> None:
        self._last_mark = time.perf_counter()

    def mark(self, stage: str) -> None:
        now = time.perf_counter()
        self._seconds[stage] += now - self._last_mark
        self._last_mark = now

    def take_seconds(self) -> dict[str, float]:
        seconds = dict(self._seconds)
        self._seconds.clear()
        return seconds
