"""The native CPU backend: buffers owned here, loops in kernels/cpu."""

import ctypes as c
from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from .arrays import host_array
from .backend import Codes
from .entropy import Cdfs, Entropy
from .formats import Tool
from .host import HostWorkspace
from .layout import (
    BLOCK,
    BLOCK_TERMS,
    COST_CACHE,
    FILTER_STATE,
    TERM,
    Array,
    FrameParams,
    Geometry,
    Plane,
    Planes,
    SizeEstimate,
    Symbols,
    pad_planes,
)
from .library import kernels
from .memory import address, aligned, mostly_unused, uninitialised
from .problem import Problem
from .records import DECODER_TABLES, ENCODER_TABLES, FrameContext, ProblemRecord, plane_addresses
from .tables import Tables
from .thread_pool import Call, prepared, run_call, run_parallel

_SOLVER_BATCH = 24  # as in cpu/solvers.cpp


class CpuBuffer(NamedTuple):
    pixels: Plane
    addresses: tuple[int, int, int]
    cdfs: Cdfs


def _call_on(entropy: Entropy, kernel: str, *arguments: int) -> Call:
    return prepared(entropy.kernels, kernel, entropy.pointer, *arguments)


class CpuWorkspace(HostWorkspace):
    def __init__(self, geometry: Geometry, tables: Tables, threads: int) -> None:
        super().__init__(geometry, threads)
        self._tables = tables
        self._symbols = Symbols(
            aligned((geometry.rows, geometry.columns), BLOCK),
            mostly_unused(2 * geometry.blocks * BLOCK_TERMS, TERM),
            aligned(1, FILTER_STATE),
        )
        self._cursors = aligned(geometry.rows, np.uint32)
        self._entropy = Entropy(geometry, tables, self._symbols)
        self._kernels = self._entropy.kernels
        self._prepared = cache(partial(_call_on, self._entropy))
        self._totals = (c.c_int64 * len(SizeEstimate._fields))()
        self._fc = self._entropy.fc
        self._fc.cursors = address(self._cursors)
        self._caches = mostly_unused(geometry.blocks, COST_CACHE)
        self._corrections = mostly_unused(256 * geometry.blocks, np.int8)
        self._fc.corrections = address(self._corrections)
        self._fc.step_offsets = address(self._step_offsets)
        self._fc.caches = address(self._caches)
        self._fc.stats = address(self._stats)

    @cached_property
    def _padded(self) -> Planes:
        return self._geometry.planes_in(mostly_unused(384 * self._geometry.blocks, np.uint8))

    @cached_property
    def _padded_addresses(self) -> tuple[int, int, int]:
        return plane_addresses(address(self._padded[0]), self._geometry)

    def new_buffer(self) -> CpuBuffer:
        pixels, start = uninitialised(384 * self._geometry.blocks)
        return CpuBuffer(pixels, plane_addresses(start, self._geometry), Cdfs(self._geometry))

    def planes(self, picture: CpuBuffer) -> Planes:
        return self._geometry.planes_in(picture.pixels)

    def load(self, planes: Planes) -> None:
        self._start_clock()
        self._point_at(planes)

    def _point_at(self, planes: Planes) -> None:
        if not self._fc.spectra:
            self._fc.set_tables(self._tables, ENCODER_TABLES, address)
        self._source = y, u, v = planes  # alive for as long as the frame context points at it
        columns, rows = self._geometry[:2]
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

    def vectors(self) -> Array:
        return self._symbols.blocks["vectors"][:, :, 0]

    def source(self) -> Planes:
        return pad_planes(self._source, self._padded)

    def clear_motion(self) -> None:
        self._symbols.blocks[:] = 0

    def begin(self, params: FrameParams, reference: CpuBuffer | None, picture: CpuBuffer) -> None:
        self._entropy.begin(params, (reference or picture).cdfs, picture.cdfs)
        self._fc.reference = (reference or picture).addresses
        self._fc.recon = picture.addresses

    def _run(self, kernel: str, *arguments: int) -> None:
        run_call(self._kernels, self.threads, self._prepared(kernel, *arguments))

    def search(self, motion_scale: float) -> None:
        self._fc.motion_scale = motion_scale
        self._run("sc_search", 0)
        self._run("sc_search", 1)

    def refine_merge(self, passes: int) -> None:
        for turn in range(passes):
            self._run("sc_refine_merge", turn % 2)

    def merge_superblocks(self, sizes: Sequence[int]) -> None:
        for size in sizes:
            self._run("sc_merge_superblocks", size, 0)
            self._run("sc_merge_superblocks", size, 1)

    def estimate_size(self, spacing: int) -> SizeEstimate:
        c.memset(self._totals, 0, c.sizeof(self._totals))
        self._run("sc_estimate_size", spacing, c.addressof(self._totals))
        return SizeEstimate(*self._totals)

    def code_inter(self) -> None:
        self._run("sc_code_inter")

    def code_intra(self) -> None:
        self._run("sc_code_intra")

    def deblock(self) -> None:
        self._run("sc_deblock")
        self._kernels.sc_deblock_slice_edges(self._entropy.pointer)

    def loop_filter(self) -> None:
        self._run("sc_find_corrections", True)
        self._kernels.sc_choose_gains(self._entropy.pointer)
        self._run("sc_apply_corrections")

    def symbols(self) -> Symbols:
        return self._symbols

    def write(self, histogram: Array | None = None) -> list[bytes]:
        return self._entropy.write(histogram, self.threads)

    def decode(self, slices: Sequence[bytes]) -> None:
        self._entropy.read(slices, pixels=True, threads=self.threads)
        self._kernels.sc_deblock_slice_edges(self._entropy.pointer)
        if self._geometry.tools & Tool.LOOP_FILTER:
            self._run("sc_find_corrections", False)
            self._run("sc_apply_corrections")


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
        count = len(spectra)
        fc.set_tables(tables, DECODER_TABLES + ENCODER_TABLES, address)
        fc.set_params(params)
        inputs: list[Array] = [
            np.ascontiguousarray(spectra, np.int16),
            np.ascontiguousarray(modes, np.uint8),
        ]
        codes = Codes.empty(count)
        rest = kind, count, *map(address, [*inputs, codes.banks, codes.levels, codes.costs])
        run_parallel(self._kernels, self._threads, "sc_pursue", c.addressof(fc), *rest)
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
        run_parallel(
            kernels(wide=True),
            self._threads,
            "sc_solve",
            c.addressof(record),
            address(scratch),
            room,
        )
        return indices, values

    def to_yuv(self, weights: Array, pixels: Array) -> Planes:
        """4:2:0 planes of (height, width, 3 or 4) contiguous uint8 pixels."""
        height, width, channels = pixels.shape
        y = np.empty((height, width), np.uint8)
        u, v = np.empty((2, (height + 1) // 2, (width + 1) // 2), np.uint8)
        self._kernels.sc_to_yuv(
            address(weights), address(pixels), channels, width, height, *map(address, (y, u, v))
        )
        return y, u, v

    def to_rgb(self, weights: Array, planes: Planes) -> Plane:
        """(height, width, 3) pixels of planes whose lines are contiguous."""
        (height, width) = planes[0].shape
        strides = [plane.strides[0] for plane in planes[:2]]
        out = np.empty((height, width, 3), np.uint8)
        self._kernels.sc_to_rgb(
            address(weights), *map(address, planes), *strides, width, height, address(out)
        )
        return out
