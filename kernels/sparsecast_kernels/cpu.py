"""The native CPU backend: buffers owned here, loops in kernels/cpu."""

import ctypes as c
import time
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import host_array
from .backend import Codes
from .cpu_stages import CpuStages
from .layout import (
    BLOCK,
    BLOCK_STATS,
    BLOCK_TERMS,
    COARSE_PATCH,
    COST_CACHE,
    FILTER_STATE,
    LIGHT_SAMPLE,
    MAX_LIGHT_SAMPLES,
    SPANS,
    TERM,
    Array,
    FrameParams,
    Geometry,
    Plane,
    Planes,
    Symbols,
    pad_planes,
)
from .library import kernels
from .memory import address, aligned, mostly_unused
from .picture_pool import PicturePool
from .problem import Problem
from .records import FrameContext, ProblemRecord, plane_addresses
from .tables import Tables
from .thread_pool import lent_workers
from .workspace import LateSlices, Workspace

_SOLVER_BATCH = 24  # as in cpu/solvers.cpp


class CpuWorkspace(Workspace):
    """The driver calls its stages natively, with no Python between them."""

    def __init__(self, geometry: Geometry, tables: Tables, threads: int) -> None:
        symbols = Symbols(
            aligned((geometry.rows, geometry.columns), BLOCK),
            mostly_unused(2 * geometry.blocks * BLOCK_TERMS, TERM),
            aligned(1, FILTER_STATE),
            aligned(geometry.coarse_patches, COARSE_PATCH),
        )
        self._cpu = CpuStages(geometry, tables, symbols)
        super().__init__(geometry, threads, self._cpu.record)
        self._tables = tables
        self._pictures: dict[int, Plane] = {}
        self._pool = PicturePool(384 * geometry.blocks)
        self._clock = 0.0, 0  # seconds and ticks, at the last load
        self._fc = self.stages.fc
        self._arrays = {
            "cursors": aligned(geometry.rows, np.uint32),
            "caches": mostly_unused(geometry.blocks, COST_CACHE),
            "corrections": mostly_unused(geometry.correction_bytes, np.int8),
            "step_offsets": aligned(geometry.blocks, np.int8),
            "stats": aligned(geometry.blocks, BLOCK_STATS),
            "light_samples": aligned(MAX_LIGHT_SAMPLES, LIGHT_SAMPLE),
        }
        for name, array in self._arrays.items():
            setattr(self._fc, name, address(array))
        self.stages.step_offsets = self._fc.step_offsets
        self.stages.stats = self._fc.stats
        self.stages.light_samples = self._fc.light_samples
        self.stages.vectors = address(symbols.blocks["vectors"])
        self.stages.vector_stride = BLOCK.itemsize // 4

    def drive(self, entry: Callable[..., Any], *arguments: Any) -> None:
        super().drive(self._cpu.call, self.threads, entry, *arguments)

    @cached_property
    def _padded(self) -> Planes:
        return self.geometry.planes_in(mostly_unused(384 * self.geometry.blocks, np.uint8))

    @cached_property
    def _padded_addresses(self) -> tuple[int, int, int]:
        return plane_addresses(address(self._padded[0]), self.geometry)

    def renew(self, slot: int) -> None:
        self._pictures.pop(slot, None)  # so that it can serve again at once
        picture, start = self._pool.take()
        self._pictures[slot] = picture
        self.stages.pictures[slot] = start

    def planes(self, slot: int) -> Planes:
        return self.geometry.planes_in(self._pictures[slot])

    def load(self, planes: Planes) -> None:
        self._start_clock()
        self._point_at(planes)

    def _point_at(self, planes: Planes) -> None:
        if not self._fc.spectra:
            self._tables.attach(self._fc)
            self._cpu.prepare_to_write()
        self._source = y, u, v = planes  # alive for as long as the frame context points at it
        columns, rows = self.geometry[:2]
        in_place = y.shape[1] == 16 * columns and all(plane.flags.c_contiguous for plane in planes)
        if not in_place:
            pad_planes(planes, self._padded)
            self._fc.source = self._fc.padded_source = self._padded_addresses
            return
        self._fc.source = self._fc.padded_source = address(y), address(u), address(v)
        if len(y) < 16 * rows:
            pad_planes(planes, self._padded, first_row=max(rows - 2, 0))
            self._fc.padded_source = self._padded_addresses

    def load_rgb(self, weights: Array, pixels: Array) -> None:
        self._start_clock()
        self._point_at(CpuBackend().to_yuv(weights, np.ascontiguousarray(pixels)))

    def load_slices(self, slices: Sequence[bytes]) -> None:
        self._cpu.load_slices(slices)

    def source(self) -> Planes:
        return pad_planes(self._source, self._padded)

    def symbols(self) -> Symbols:
        return self._cpu.symbols

    def written(self) -> LateSlices:
        slices = self._cpu.written()  # now, since the next frame writes over them
        return lambda: slices

    def count_symbols(self, histogram: Array) -> None:
        self._cpu.count_symbols(histogram)

    def _start_clock(self) -> None:
        if self.stages.is_timed:
            self.stages.last_mark = self._cpu.kernels.sc_ticks()
            self._clock = time.perf_counter(), self.stages.last_mark

    def take_seconds(self) -> dict[str, float]:
        """Stages count the processor's ticks, whose rate is measured from the last load."""
        seconds = time.perf_counter() - self._clock[0]
        tick = seconds / max(self._cpu.kernels.sc_ticks() - self._clock[1], 1)
        spent = zip(SPANS, self.stages.ticks[:], strict=True)
        self.stages.ticks = ()
        return {span: ticks * tick for span, ticks in spent if ticks}


class CpuBackend:
    name = "cpu"
    is_asynchronous = False
    fewest_blocks = 0
    adopt = staticmethod(host_array)

    def __init__(self, threads: int = 1) -> None:
        self._kernels = kernels()
        self._threads = threads

    def workspace(self, geometry: Geometry, tables: Tables) -> CpuWorkspace:
        return CpuWorkspace(geometry, tables, self._threads)

    def pursue(
        self, tables: Tables, params: FrameParams, kind: int, spectra: Array, modes: Array
    ) -> Codes:
        fc = FrameContext()
        fc.set_params(params)
        count = len(spectra)
        tables.attach(fc)
        inputs: list[Array] = [
            np.ascontiguousarray(spectra, np.int16),
            np.ascontiguousarray(modes, np.uint8),
        ]
        codes = Codes.empty(count)
        rest = kind, count, *map(address, [*inputs, codes.banks, codes.levels, codes.costs])
        with lent_workers(self._kernels, self._threads) as workers:
            self._kernels.sc_pursue(c.addressof(fc), workers, *rest)
        return codes

    def solve(self, problem: Problem, signals: Array) -> tuple[Array, Array]:
        shape = len(signals), problem.sparsity
        indices = np.empty(shape, np.int32)
        values = np.empty(shape, np.float32)
        record = ProblemRecord(signals=address(signals), signal_count=len(signals))
        record.indices = address(indices)
        record.values = address(values)
        record.set_problem(problem, address)
        depth = problem.sparsity if problem.planes is None else 0
        room = depth * (len(problem.gram) + 16)
        scratch = aligned(
            self._threads * (_SOLVER_BATCH * len(problem.gram) + 2 * room), np.float32
        )
        library = kernels(wide=True)
        with lent_workers(library, self._threads) as workers:
            library.sc_solve(c.addressof(record), workers, address(scratch), room)
        return indices, values

    def to_yuv(self, weights: Array, pixels: Array) -> Planes:
        """Returns 4:2:0 planes of (height, width, 3 or 4) contiguous uint8 pixels."""
        height, width, channels = pixels.shape
        y = np.empty((height, width), np.uint8)
        u, v = np.empty((2, (height + 1) // 2, (width + 1) // 2), np.uint8)
        self._kernels.sc_to_yuv(
            address(weights), address(pixels), channels, width, height, *map(address, (y, u, v))
        )
        return y, u, v

    def to_rgb(self, weights: Array, planes: Planes) -> Plane:
        """Returns (height, width, 3) pixels of planes whose lines are contiguous."""
        (height, width) = planes[0].shape
        strides = [plane.strides[0] for plane in planes[:2]]
        out = np.empty((height, width, 3), np.uint8)
        self._kernels.sc_to_rgb(
            address(weights), *map(address, planes), *strides, width, height, address(out)
        )
        return out
