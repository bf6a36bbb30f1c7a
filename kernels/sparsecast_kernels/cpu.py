"""The native CPU backend: buffers owned here, loops in kernels/cpu."""

import ctypes as c
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .backend import Codes, MalformedSlice, host_clock
from .layout import (
    BLOCK,
    BLOCK_HINT,
    BLOCK_STATS,
    BLOCK_TERMS,
    CONTEXTS,
    FILTER_STATE,
    SYMBOLS,
    TERM,
    Array,
    FrameParams,
    Geometry,
    Plane,
    Planes,
    Symbols,
    aligned,
    pad_planes,
)
from .library import kernels
from .problem import Problem
from .records import DECODER_TABLES, ENCODER_TABLES, FrameContext, ProblemRecord, plane_addresses
from .tables import Tables
from .thread_pool import run_parallel

# A symbol takes at most 16 bits, so a term takes at most 50.
_BYTES_PER_BLOCK = 7 * BLOCK_TERMS


def address(array: Array) -> int:
    return array.ctypes.data


class CpuBuffer(NamedTuple):
    pixels: Plane
    addresses: tuple[int, int, int]
    cdfs: Array
    """See `new_cdfs`."""


def new_cdfs(geometry: Geometry) -> Array:
    """Room for the tables that each slice of a frame ends with."""
    return np.empty((geometry.slices, CONTEXTS, SYMBOLS), np.uint16)


class Entropy:
    """The entropy coder, which runs on the CPU for every native backend."""

    def __init__(self, geometry: Geometry, tables: Tables, threads: int, symbols: Symbols) -> None:
        self.kernels = kernels()
        self.geometry = geometry
        self.threads = threads
        self.tables = tables
        self.symbols = symbols
        self.fc = FrameContext(blocks=address(symbols.blocks), terms=address(symbols.terms))
        self.fc.set_geometry(geometry)
        self.fc.set_tables(tables, DECODER_TABLES, address)
        self.fc.filter = address(symbols.filter)
        self.pointer = c.addressof(self.fc)

    @cached_property
    def _out(self) -> Array:
        room = self.geometry.slice_rows * self.geometry.columns * _BYTES_PER_BLOCK
        return aligned((self.geometry.slices, room), np.uint8)

    def begin(self, params: FrameParams, inherited: Array, adapted: Array) -> None:
        """Takes the tables that the reference ended with, and room for this frame's."""
        self.fc.set_params(params)
        carries = self.geometry.version >= 2
        self.fc.inherited_cdfs = address(inherited) if carries and params.inherits_tables else None
        self.fc.adapted_cdfs = address(adapted) if carries else None

    def write(self, histogram: Array | None) -> list[bytes]:
        out = self._out
        sizes = (c.c_int * self.geometry.slices)()
        rest = (
            address(out),
            out.shape[1],
            c.addressof(sizes),
            0 if histogram is None else address(histogram),
        )
        threads = min(self.threads, len(out)) if histogram is None else 1
        run_parallel(self.kernels, threads, "sc_write", self.pointer, *rest)
        return [out[i, :size].tobytes() for i, size in enumerate(sizes)]

    def read(self, slices: Sequence[bytes], pixels: bool) -> None:
        bounds = (c.c_int * (len(slices) + 1))(0, *accumulate(map(len, slices)))
        data = np.frombuffer(b"".join(slices), np.uint8)
        rest = self.pointer, address(data), c.addressof(bounds), pixels
        threads = min(self.threads, len(slices))
        if not run_parallel(self.kernels, threads, "sc_decode", *rest):
            raise MalformedSlice


class CpuWorkspace:
    clock = staticmethod(host_clock)

    def __init__(self, geometry: Geometry, tables: Tables, threads: int) -> None:
        self._geometry = geometry
        self._tables = tables
        self._threads = threads
        self._symbols = Symbols(
            aligned((geometry.rows, geometry.columns), BLOCK),
            aligned(2 * geometry.blocks * BLOCK_TERMS, TERM),
            aligned(1, FILTER_STATE),
        )
        self._cursors = aligned(geometry.rows, np.uint32)
        self._entropy = Entropy(geometry, tables, threads, self._symbols)
        self._kernels = self._entropy.kernels
        self._fc = self._entropy.fc
        self._fc.cursors = address(self._cursors)
        self._hints = aligned((geometry.rows, geometry.columns), BLOCK_HINT)
        self._stats = aligned((geometry.rows, geometry.columns), BLOCK_STATS)
        self._corrections = aligned(256 * geometry.blocks, np.int8)
        self._fc.corrections = address(self._corrections)
        self._fc.hints = address(self._hints)
        self._fc.stats = address(self._stats)

    @cached_property
    def _padded(self) -> Planes:
        return self.planes(self.new_buffer())

    def new_buffer(self) -> CpuBuffer:
        size = 384 * self._geometry.blocks
        raw = np.empty(size + 64, np.uint8)
        start = address(raw)
        skip = -start % 64
        return CpuBuffer(
            raw[skip : skip + size],
            plane_addresses(start + skip, self._geometry),
            new_cdfs(self._geometry),
        )

    def planes(self, picture: CpuBuffer) -> Planes:
        return self._geometry.planes_in(picture.pixels)

    def load(self, planes: Planes) -> None:
        if not self._fc.spectra:
            self._fc.set_tables(self._tables, ENCODER_TABLES, address)
        whole = planes[0].size == 256 * self._geometry.blocks
        if not (whole and all(plane.flags.c_contiguous for plane in planes)):
            planes = pad_planes(planes, self._padded)
        self._source = planes  # alive for as long as the frame context points at it
        self._fc.source = tuple(map(address, planes))

    def load_rgb(self, weights: Array, pixels: Array) -> None:
        self.load(CpuBackend().to_yuv(weights, np.ascontiguousarray(pixels)))

    def load_hints(self, vectors: Array, step_offsets: Array | None) -> None:
        self._hints["vector"] = vectors
        self._hints["step_offset"] = 0 if step_offsets is None else step_offsets

    def stats(self) -> Array:
        return self._stats

    def vectors(self) -> Array:
        return self._symbols.blocks["vectors"][:, :, 0]

    def source(self) -> Planes:
        return self._source

    def clear_motion(self) -> None:
        self._symbols.blocks["vectors"] = 0

    def begin(self, params: FrameParams, reference: CpuBuffer | None, picture: CpuBuffer) -> None:
        self._entropy.begin(params, (reference or picture).cdfs, picture.cdfs)
        self._fc.reference = (reference or picture).addresses
        self._fc.recon = picture.addresses

    def _run(self, kernel: str, *arguments: int) -> None:
        run_parallel(self._kernels, self._threads, kernel, self._entropy.pointer, *arguments)

    def search(self, parity: int) -> None:
        self._run("sc_search", parity)

    def refine_merge(self, parity: int) -> None:
        self._run("sc_refine_merge", parity)

    def merge_superblocks(self, size: int, parity: int) -> None:
        self._run("sc_merge_superblocks", size, parity)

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
        return self._entropy.write(histogram)

    def decode(self, slices: Sequence[bytes]) -> None:
        self._entropy.read(slices, pixels=True)
        self._kernels.sc_deblock_slice_edges(self._entropy.pointer)
        if self._geometry.version >= 2:
            self._run("sc_find_corrections", False)
            self._run("sc_apply_corrections")


class CpuBackend:
    name = "cpu"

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
        room = (17 + depth) * len(problem.gram) + 16 * depth
        scratch = aligned(self._threads * room, np.float32)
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
