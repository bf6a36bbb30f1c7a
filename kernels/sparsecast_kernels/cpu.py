"""The native CPU backend: buffers owned here, loops in kernels/cpu."""

import ctypes as c
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .backend import Codes, MalformedSlice, host_clock
from .crew import together
from .layout import (
    BLOCK,
    BLOCK_TERMS,
    TERM,
    Array,
    Geometry,
    Plan,
    Plane,
    Planes,
    Symbols,
    aligned,
    pad_planes,
)
from .library import kernels
from .problem import Problem
from .records import DECODER_TABLES, ENCODER_TABLES, Job, ProblemRecord, plane_addresses
from .tables import Tables

# A symbol takes at most 16 bits, so a term takes at most 50.
_BYTES_PER_BLOCK = 7 * BLOCK_TERMS


def address(array: Array) -> int:
    return array.ctypes.data


class CpuPicture(NamedTuple):
    pixels: Plane
    addresses: tuple[int, int, int]


class Entropy:
    """The entropy coder, which runs on the CPU for every native backend."""

    def __init__(self, geometry: Geometry, tables: Tables, threads: int, symbols: Symbols) -> None:
        self.kernels, self.geometry, self.threads = kernels(), geometry, threads
        self.tables, self.symbols = tables, symbols
        self.job = Job(blocks=address(symbols.blocks), terms=address(symbols.terms))
        self.job.set_geometry(geometry)
        self.job.set_tables(tables, DECODER_TABLES, address)
        self.pointer = c.addressof(self.job)

    @cached_property
    def _out(self) -> Array:
        room = self.geometry.slice_rows * self.geometry.columns * _BYTES_PER_BLOCK
        return aligned((self.geometry.slices, room), np.uint8)

    def write(self, histogram: Array | None) -> list[bytes]:
        out, sizes = self._out, (c.c_int * self.geometry.slices)()
        rest = (
            address(out),
            out.shape[1],
            c.addressof(sizes),
            0 if histogram is None else address(histogram),
        )
        threads = min(self.threads, len(out)) if histogram is None else 1
        together(self.kernels, threads, "sc_write", self.pointer, *rest)
        return [out[i, :size].tobytes() for i, size in enumerate(sizes)]

    def read(self, slices: Sequence[bytes], pixels: bool) -> None:
        bounds = (c.c_int * (len(slices) + 1))(0, *accumulate(map(len, slices)))
        data = np.frombuffer(b"".join(slices), np.uint8)
        rest = self.pointer, address(data), c.addressof(bounds), pixels
        threads = min(self.threads, len(slices))
        if not together(self.kernels, threads, "sc_decode", *rest):
            raise MalformedSlice


class CpuWorkspace:
    clock = staticmethod(host_clock)

    def __init__(self, geometry: Geometry, tables: Tables, threads: int) -> None:
        self._geometry, self._tables, self._threads = geometry, tables, threads
        self._symbols = Symbols(
            aligned((geometry.rows, geometry.columns), BLOCK),
            aligned(2 * geometry.blocks * BLOCK_TERMS, TERM),
        )
        self._cursors = aligned(geometry.rows, np.uint32)
        self._entropy = Entropy(geometry, tables, threads, self._symbols)
        self._kernels, self._job = self._entropy.kernels, self._entropy.job
        self._job.cursors = address(self._cursors)

    @cached_property
    def _padded(self) -> Planes:
        return self.planes(self.new_picture())

    def new_picture(self) -> CpuPicture:
        size = 384 * self._geometry.blocks
        raw = np.empty(size + 64, np.uint8)
        start = address(raw)
        skip = -start % 64
        return CpuPicture(raw[skip : skip + size], plane_addresses(start + skip, self._geometry))

    def planes(self, picture: CpuPicture) -> Planes:
        return self._geometry.planes_in(picture.pixels)

    def load(self, planes: Planes) -> None:
        if not self._job.spectra:
            self._job.set_tables(self._tables, ENCODER_TABLES, address)
        whole = planes[0].size == 256 * self._geometry.blocks
        if not (whole and all(plane.flags.c_contiguous for plane in planes)):
            planes = pad_planes(planes, self._padded)
        self._source = planes  # alive for as long as the job points at it
        self._job.source = tuple(map(address, planes))

    def load_pixels(self, weights: Array, pixels: Array) -> None:
        self.load(CpuBackend().to_yuv(weights, np.ascontiguousarray(pixels)))

    def forget_motion(self) -> None:
        self._symbols.blocks["vectors"] = 0

    def begin(self, plan: Plan, reference: CpuPicture | None, picture: CpuPicture) -> None:
        self._job.set_plan(plan)
        self._job.reference = (reference or picture).addresses
        self._job.picture = picture.addresses

    def _run(self, kernel: str, *arguments: int) -> None:
        together(self._kernels, self._threads, kernel, self._entropy.pointer, *arguments)

    def search(self, colour: int) -> None:
        self._run("sc_search", colour)

    def settle(self, colour: int) -> None:
        self._run("sc_settle", colour)

    def code_inter(self) -> None:
        self._run("sc_code_inter")

    def code_intra(self) -> None:
        self._run("sc_code_intra")

    def deblock(self) -> None:
        self._run("sc_deblock")
        self._kernels.sc_join_slices(self._entropy.pointer)

    def symbols(self) -> Symbols:
        return self._symbols

    def write(self, histogram: Array | None = None) -> list[bytes]:
        return self._entropy.write(histogram)

    def decode(self, slices: Sequence[bytes]) -> None:
        self._entropy.read(slices, pixels=True)
        self._kernels.sc_join_slices(self._entropy.pointer)


class CpuBackend:
    name = "cpu"

    def __init__(self, threads: int = 1) -> None:
        self._kernels, self._threads = kernels(), threads

    def workspace(self, geometry: Geometry, tables: Tables) -> CpuWorkspace:
        return CpuWorkspace(geometry, tables, self._threads)

    def pursue(self, tables: Tables, plan: Plan, kind: int, spectra: Array, modes: Array) -> Codes:
        job, count = Job(), len(spectra)
        job.set_tables(tables, DECODER_TABLES + ENCODER_TABLES, address)
        job.set_plan(plan)
        inputs: list[Array] = [
            np.ascontiguousarray(spectra, np.int16),
            np.ascontiguousarray(modes, np.uint8),
        ]
        codes = Codes.empty(count)
        rest = kind, count, *map(address, [*inputs, codes.banks, codes.levels, codes.costs])
        together(self._kernels, self._threads, "sc_pursue", c.addressof(job), *rest)
        return codes

    def solve(self, problem: Problem, signals: Array) -> tuple[Array, Array]:
        shape = len(signals), problem.sparsity
        indices, values = np.empty(shape, np.int32), np.empty(shape, np.float32)
        record = ProblemRecord(signals=address(signals), signal_count=len(signals))
        record.indices, record.values = address(indices), address(values)
        record.set_problem(problem, address)
        depth = problem.sparsity if problem.planes is None else 0
        room = (17 + depth) * len(problem.gram) + 16 * depth
        scratch = aligned(self._threads * room, np.float32)
        together(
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
        (height, width), strides = planes[0].shape, [plane.strides[0] for plane in planes[:2]]
        out = np.empty((height, width, 3), np.uint8)
        self._kernels.sc_to_rgb(
            address(weights), *map(address, planes), *strides, width, height, address(out)
        )
        return out
