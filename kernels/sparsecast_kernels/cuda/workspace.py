"""One stream on the GPU: a frame goes up once, and only symbols come down."""

import ctypes as c
import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import cupy
import numpy as np

from ..entropy import Cdfs
from ..formats import Tool
from ..layout import (
    ATOMS,
    BLOCK,
    BLOCK_STATS,
    BLOCK_TERMS,
    COST_CACHE,
    FILTER_STATE,
    MAX_ATOMS,
    STILL_SIZE,
    TERM,
    Array,
    FrameParams,
    Geometry,
    Planes,
    SizeEstimate,
    Symbols,
)
from ..memory import address
from ..records import plane_addresses
from ..tables import Tables
from .device import OnDevice
from .export import Coding, Exports, LateSlices
from .launch_queue import LaunchQueue
from .memory import Memory, attach_tables, pinned
from .modules import BLOCK_THREADS, WARP, Launch
from .records import COUNTERS, DeviceFrame
from .upload import Uploader

_INTER_BLOCKS_PER_MULTIPROCESSOR = 2  # thread blocks of code_inter that are resident


class CudaBuffer(NamedTuple):
    pixels: Any
    addresses: tuple[int, int, int]
    cdfs: Cdfs
    """On the host, where the symbols are coded."""


def _drain(stream: Any, *memory: object) -> None:
    """Keeps `memory` until no kernel can be using it."""
    with suppress(cupy.cuda.runtime.CUDARuntimeError):
        stream.synchronize()


class CudaWorkspace:
    """Stages are queued, and run on the workspace's own CUDA stream when a result is asked for.

    Attributes:
        marks_kernels: Whether each kernel's time is charged to its own name, in place of a stage's.
    """

    def __init__(self, geometry: Geometry, tables: Tables, threads: int, device: int) -> None:
        self.threads = threads
        self.marks_kernels = False
        self._geometry = geometry
        self._on_device = OnDevice(device)
        with self._on_device:
            self._stream = cupy.cuda.Stream(non_blocking=True)
            self._memory = Memory(self._stream)
            self._queue = LaunchQueue(device, self._stream)
            self._allocate_on_host(tables)
            self._allocate_on_device()
            attach_tables(self._fc, tables, device)
            self._uploader = Uploader(self._memory, self._stream, self._frame.picture)
        weakref.finalize(self, _drain, self._stream, self._memory, self._uploader).atexit = False
        self._coding: Coding
        self._unwritten: LateSlices | None = None
        self._inter_error: int | None = None
        self._is_coding = False  # whether a queued stage needs the parameters of the last `begin`

    def _allocate_on_host(self, tables: Tables) -> None:
        geometry = self._geometry
        record = pinned((c.sizeof(DeviceFrame),), np.uint8)
        record[:] = 0
        self._frame = DeviceFrame.from_buffer(record.data)
        self._fc = self._frame.fc
        whole_words = pinned((geometry.blocks + 3,), np.int8)
        self._step_offsets = whole_words[: geometry.blocks].reshape(geometry.rows, -1)
        self._frame.host_step_offsets = address(self._step_offsets)
        self._exports = Exports(geometry, tables, self._frame)

    def _allocate_on_device(self) -> None:
        geometry = self._geometry
        blocks = geometry.blocks
        zeros = self._memory.zeros
        frame, fc = self._frame, self._fc
        fc.set_geometry(geometry)
        fc.source = fc.padded_source = plane_addresses(zeros(384 * blocks), geometry)
        fc.blocks = zeros(blocks * BLOCK.itemsize)
        fc.terms = zeros(2 * blocks * BLOCK_TERMS * TERM.itemsize)
        fc.step_offsets = zeros(blocks + 3)
        fc.caches = zeros(blocks * COST_CACHE.itemsize)
        fc.stats = zeros(blocks * BLOCK_STATS.itemsize)
        fc.filter = zeros(FILTER_STATE.itemsize)
        fc.corrections = zeros(256 * blocks)
        fc.cursors = zeros(4)
        frame.counters = zeros(4 * (COUNTERS + geometry.rows))
        frame.list = zeros(4 * blocks)
        frame.totals = zeros(8 * len(SizeEstimate._fields))
        multiprocessors = cupy.cuda.runtime.deviceGetAttribute(
            cupy.cuda.runtime.cudaDevAttrMultiProcessorCount, self._on_device.device
        )
        warps = BLOCK_THREADS["code_inter"] // WARP
        resident = _INTER_BLOCKS_PER_MULTIPROCESSOR * multiprocessors
        self._inter_warps = warps * min(resident, -(-blocks // warps))
        frame.far_directions = zeros(4 * self._inter_warps * MAX_ATOMS * ATOMS)
        self._address = zeros(c.sizeof(DeviceFrame))
        self._prepare = Launch("prepare", 1, (self._address, c.addressof(frame)))

    def _add(self, kernel: str, threads: int, *arguments: int) -> None:
        self._queue.steps.append(Launch(kernel, threads, (self._address, *arguments)))
        if self.marks_kernels:
            self._queue.mark(kernel)

    def _add_stage(self, kernel: str, threads: int, *arguments: int) -> None:
        self._is_coding = True
        self._add(kernel, threads, *arguments)

    def _run(self) -> None:
        """Runs the queued kernels. Meanwhile the host does what it has put off."""
        with self._on_device:
            self._queue.start(self._prepare)
            self._uploader.upload_upcoming()
            self._write_unwritten()
            self._queue.wait()
        self._is_coding = False

    def _write_unwritten(self) -> None:
        if self._unwritten:
            self._unwritten()
            self._unwritten = None

    def _download(self, pixels: int) -> Planes:
        if self._queue.steps:
            self._run()
        with self._on_device:
            picture = self._memory.download(pixels, (384 * self._geometry.blocks,), np.uint8)
        return self._geometry.planes_in(picture)

    def new_buffer(self) -> CudaBuffer:
        with self._on_device:
            pixels = self._memory.lend(384 * self._geometry.blocks)
        return CudaBuffer(pixels, plane_addresses(pixels.ptr, self._geometry), Cdfs(self._geometry))

    def planes(self, picture: CudaBuffer) -> Planes:
        return self._download(picture.pixels.ptr)

    def source(self) -> Planes:
        return self._download(self._fc.source[0])

    def load(self, planes: Planes) -> None:
        with self._on_device:
            self._queue.start_clock()
            self._uploader.load(planes)
        self._add("pad_planes", 96 * self._geometry.blocks)

    def preload(self, planes: Planes) -> None:
        self._uploader.upcoming = planes

    def load_rgb(self, weights: Array, pixels: Any) -> None:
        with self._on_device:
            self._queue.start_clock()
            self._uploader.load_rgb(weights, pixels)
        self._add("to_yuv", 64 * self._geometry.blocks)

    def load_step_offsets(self, offsets: Array) -> None:
        self._step_offsets[:] = offsets

    def clear_motion(self) -> None:
        size = self._geometry.blocks * BLOCK.itemsize
        with self._on_device:
            cupy.cuda.runtime.memsetAsync(self._fc.blocks, 0, size, self._stream.ptr)

    def begin(self, params: FrameParams, reference: CudaBuffer | None, picture: CudaBuffer) -> None:
        if self._is_coding:
            self._run()
        reference = reference or picture
        self._fc.set_params(params)
        self._fc.recon = picture.addresses
        self._fc.reference = reference.addresses
        self._coding = params, reference.cdfs, picture.cdfs

    def _on_checkerboard(self, kernel: str, size: int, *arguments: int) -> None:
        """A warp to every other square of `size` blocks."""
        pairs = -(-self._geometry.columns // (2 * size))
        self._add_stage(kernel, WARP * pairs * -(-self._geometry.rows // size), *arguments)

    def search(self, motion_scale: float) -> None:
        self._fc.motion_scale = motion_scale
        columns, rows = (-(-blocks // STILL_SIZE) for blocks in self._geometry[:2])
        self._add_stage("mark_still", WARP * columns * rows)
        self._on_checkerboard("search", 1, 0)
        self._on_checkerboard("search", 1, 1)

    def refine_merge(self, passes: int) -> None:
        for turn in range(passes):
            self._on_checkerboard("refine_merge", 1, turn % 2)

    def merge_superblocks(self, sizes: Sequence[int]) -> None:
        for size in sizes:
            self._on_checkerboard("merge_superblocks", size, size, 0)
            self._on_checkerboard("merge_superblocks", size, size, 1)

    def _totals(self) -> SizeEstimate:
        self._add("report", 1)
        self._run()
        return self._exports.totals()

    def estimate_size(self, spacing: int) -> SizeEstimate:
        columns, rows = self._geometry[:2]
        self._add_stage("estimate_size", WARP * rows * -(-columns // spacing), spacing)
        return self._totals()

    def code_inter(self) -> None:
        self._inter_error = None
        self._add_stage("early_skip", WARP * self._geometry.blocks)
        self._add_stage("code_inter", WARP * self._inter_warps)

    def inter_error(self) -> int:
        if self._inter_error is None:
            self._add("sum_errors", self._geometry.blocks)
            self._inter_error = self._totals().inter_error
        return self._inter_error

    def code_intra(self) -> None:
        if self._fc.key:
            self._inter_error = 0
            self._add_stage("clear_terms", 1)
        self._add_stage("code_intra", BLOCK_THREADS["code_intra"] * self._geometry.rows)

    def deblock(self) -> None:
        for vertical in (1, 0):
            self._add_stage("deblock", 48 * self._geometry.blocks, vertical)

    def _correct(self, measuring: bool) -> None:
        self._add_stage("find_corrections", WARP * self._geometry.blocks, measuring)
        if measuring:
            self._add_stage("set_gains", 1)
        self._add_stage("apply_corrections", 256 * self._geometry.blocks)

    def loop_filter(self) -> None:
        self._correct(measuring=True)

    def mark(self, stage: str) -> None:
        if not self.marks_kernels:
            self._queue.mark(stage)

    def take_seconds(self) -> dict[str, float]:
        seconds = dict(self._queue.seconds)
        self._queue.seconds.clear()
        return seconds

    def _export(self) -> None:
        self._write_unwritten()
        self._add("export_symbols", self._geometry.blocks)
        self._totals()
        self._exports.take_report()

    def symbols(self) -> Symbols:
        self._export()
        return self._exports.unpack()

    def write_later(self) -> LateSlices:
        self._export()
        self._unwritten = LateSlices(self._exports, self._coding, self.threads, self._queue.seconds)
        return self._unwritten

    def write(self, histogram: Array | None = None) -> list[bytes]:
        return self.write_later()(histogram)

    def stats(self) -> Array:
        return self._exports.stats

    def vectors(self) -> Array:
        return self._exports.vectors

    def decode(self, slices: Sequence[bytes]) -> None:
        self._exports.entropy.begin(*self._coding)
        self._exports.entropy.read(slices, pixels=False, threads=self.threads)
        columns, rows, height, tools = self._geometry
        blocks, terms, filter_state = self._exports.symbols
        with self._on_device:
            self._memory.upload(self._fc.blocks, blocks)
            self._memory.upload(self._fc.filter, filter_state)
            for row in range(0, rows, height):
                start = row * columns * BLOCK_TERMS
                if count := int(blocks["counts"][row : row + height].sum()):
                    to = self._fc.terms + start * TERM.itemsize
                    self._memory.upload(to, terms[start : start + count])
        self._add_stage("reconstruct_inter", WARP * self._geometry.blocks)
        self._add_stage("reconstruct_intra", WARP * rows)
        self.deblock()
        if tools & Tool.LOOP_FILTER:
            self._correct(measuring=False)
        self._run()
