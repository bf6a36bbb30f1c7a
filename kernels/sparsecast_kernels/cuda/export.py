"""What kernels send to the host, and its entropy coding, which may wait for the next frame."""

import ctypes as c
import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..cpu_stages import CpuStages
from ..layout import (
    BLOCK,
    BLOCK_STATS,
    BLOCK_TERMS,
    COARSE_PATCH,
    FILTER_STATE,
    TERM,
    FrameParams,
    Geometry,
    SizeEstimate,
    Stage,
    Symbols,
)
from ..memory import address, aligned
from ..tables import Tables
from .memory import pinned
from .records import REPORT, DeviceFrame


class Coding(NamedTuple):
    """A frame's parameters and slots, kept while the driver goes on to the next frame."""

    params: FrameParams
    reference: int
    recon: int


class Exports:
    """Pinned memory that `frame` is pointed at. Kernels write only what is used of it."""

    def __init__(self, geometry: Geometry, tables: Tables, frame: DeviceFrame) -> None:
        shape = geometry.rows, geometry.columns
        self.vectors = pinned((*shape, 2), np.int16)
        self.stats = pinned(shape, BLOCK_STATS)
        self._report = pinned((1,), REPORT)
        self._details = pinned(shape, BLOCK)
        self._detail_count = 0
        terms = pinned((geometry.blocks * BLOCK_TERMS,), TERM)
        coarse = pinned((geometry.coarse_patches,), COARSE_PATCH)
        coarse["count"] = 0
        self.symbols = Symbols(aligned(shape, BLOCK), terms, aligned(1, FILTER_STATE), coarse)
        self.entropy = CpuStages(geometry, tables, self.symbols)
        frame.report = address(self._report)
        frame.host_vectors = address(self.vectors)
        frame.host_details = address(self._details)
        frame.host_stats = address(self.stats)
        frame.host_coarse = address(coarse)
        frame.host_terms = address(terms)
        self._addresses = frame.host_vectors, frame.host_details

    def totals(self) -> SizeEstimate:
        return SizeEstimate(*self._report["totals"][0].tolist())

    def take_report(self) -> None:
        """Keeps what the symbols need of it, since the next frame's first kernels overwrite it."""
        self.symbols.filter["gains"] = self._report["filter"]["gains"]
        self._detail_count = int(self._report["details"][0])

    def unpack(self) -> Symbols:
        fc = self.entropy.record.fc
        self.entropy.kernels.sc_unpack_blocks(c.addressof(fc), *self._addresses, self._detail_count)
        return self.symbols

    def begin(self, coding: Coding) -> CpuStages:
        """Returns the entropy coder, ready for this frame."""
        record = self.entropy.record
        record.params, record.reference, record.recon = coding
        self.entropy.run(Stage.BEGIN)
        return self.entropy


class UnwrittenSlices:
    """A frame's slices, which are written at the first call."""

    def __init__(
        self, exports: Exports, coding: Coding, threads: int, seconds: defaultdict[str, float]
    ) -> None:
        self._exports = exports
        self._coding = coding
        self._threads = threads
        self._seconds = seconds
        self._slices: list[bytes] = []

    @property
    def is_written(self) -> bool:
        return bool(self._slices)

    def __call__(self) -> list[bytes]:
        if not self.is_written:
            began = time.perf_counter()
            self._exports.unpack()
            entropy = self._exports.begin(self._coding)
            entropy.prepare_to_write()
            entropy.run(Stage.WRITE, self._threads)
            self._slices = entropy.written()
            self._seconds["entropy"] += time.perf_counter() - began
        return self._slices
