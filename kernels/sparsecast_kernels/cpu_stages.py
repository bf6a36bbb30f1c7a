"""The CPU's stages, with the memory of the entropy coder, which a GPU's stream uses too."""

import ctypes as c
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .errors import MalformedSlice
from .layout import CONTEXTS, MAX_BLOCK_BYTES, SLOTS, SYMBOLS, Array, Geometry, Stage, Symbols
from .library import kernels
from .memory import address, mostly_unused
from .records import CpuStagesRecord
from .tables import Tables
from .thread_pool import lent_workers


class CpuStages:
    def __init__(self, geometry: Geometry, tables: Tables, symbols: Symbols) -> None:
        self.kernels = kernels()
        self.symbols = symbols
        self._cdfs = mostly_unused(SLOTS * geometry.slices * CONTEXTS * SYMBOLS, np.uint16)
        self._sizes = (c.c_int * geometry.slices)()
        self._room = geometry.slice_rows * geometry.columns * MAX_BLOCK_BYTES
        self.record = record = CpuStagesRecord(cdfs=address(self._cdfs), slice_room=self._room)
        record.set_geometry(geometry)
        record.runner = c.cast(self.kernels.sc_run_encoder_stage, c.c_void_p)
        record.slice_sizes = c.addressof(self._sizes)
        record.fc.set_geometry(geometry)
        for name, array in symbols._asdict().items():
            setattr(record.fc, name, address(array))
        tables.attach(record.fc, search=False)

    @cached_property
    def _output(self) -> tuple[memoryview, int]:
        output = mostly_unused(len(self._sizes) * self._room, np.uint8)
        return output.data, address(output)

    def prepare_to_write(self) -> None:
        self.record.slice_data = self._output[1]

    def written(self) -> list[bytes]:
        output = self._output[0]
        starts = range(0, len(output), self._room)
        return [bytes(output[at : at + size]) for at, size in zip(starts, self._sizes, strict=True)]

    def load_slices(self, slices: Sequence[bytes]) -> None:
        self._sizes[:] = list(map(len, slices))
        self.record.slice_data = b"".join(slices)  # which the record keeps alive

    def call(self, threads: int, entry: Callable[..., Any], *arguments: Any) -> None:
        """Calls native code that runs these stages, on up to so many threads."""
        if threads == 1:
            self.record.workers = None
            entry(*arguments)
            return
        with lent_workers(self.kernels, threads) as self.record.workers:
            entry(*arguments)

    def run(self, stage: Stage, threads: int = 1) -> None:
        """Runs one stage that takes no argument. Raises MalformedSlice."""
        self.record.stage = stage
        self.record.failed = True
        self.call(threads, self.kernels.sc_run_encoder_stage, c.addressof(self.record))
        if self.record.failed:
            self.record.failed = False
            raise MalformedSlice

    def count_symbols(self, histogram: Array) -> None:
        self.record.histogram = address(histogram)
        self.run(Stage.WRITE)
        self.record.histogram = None
