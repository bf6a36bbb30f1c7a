"""One stream on the GPU: a frame goes up once, and only symbols come down."""

import ctypes as c
import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import cupy
import numpy as np

from ..formats import Tool, tile_of
from ..layout import (
    ATOMS,
    BACKGROUND_SLOT,
    BLOCK,
    BLOCK_STATS,
    BLOCK_TERMS,
    COARSE_PATCH,
    COMPENSATED_SLOT,
    COST_CACHE,
    FILTER_STATE,
    LIGHT_SAMPLE,
    MAX_ATOMS,
    MAX_LIGHT_SAMPLES,
    SPANS,
    STILL_SIZE,
    TERM,
    Array,
    FrameParams,
    Geometry,
    Light,
    Planes,
    SizeEstimate,
    Stage,
    Symbols,
)
from ..memory import address
from ..records import plane_addresses
from ..tables import Tables
from ..workspace import LateSlices, PythonWorkspace
from .device import OnDevice
from .export import Coding, Exports, UnwrittenSlices
from .launch_queue import LaunchQueue
from .memory import Memory, attach_tables, pinned
from .modules import BLOCK_THREADS, WARP, Launch
from .records import COUNTERS, DeviceFrame
from .upload import Uploader

_INTER_BLOCKS_PER_MULTIPROCESSOR = 2  # thread blocks of code_inter that are resident


def _drain(stream: Any, *memory: object) -> None:
    """Keeps `memory` until no kernel can be using it."""
    with suppress(cupy.cuda.runtime.CUDARuntimeError):
        stream.synchronize()


class CudaWorkspace(PythonWorkspace):
    """Stages are queued, and run on the workspace's own CUDA stream when a result is asked for.

    Attributes:
        marks_kernels: Whether each kernel's time is charged to its own name, in place of a stage's.
    """

    def __init__(self, geometry: Geometry, tables: Tables, threads: int, device: int) -> None:
        super().__init__(geometry, threads)
        self.marks_kernels = False
        self._tile_rows = geometry.rows * -(-geometry.columns // len(tile_of(geometry, 0)))
        self._pictures: dict[int, Any] = {}
        self._luma: list[Array] = []  # alive for as long as the driver may read them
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
        self._slices: LateSlices = list  # the last frame's, of which there are none yet
        self._is_coding = False  # whether a queued stage needs the parameters of the last `begin`

    def _allocate_on_host(self, tables: Tables) -> None:
        geometry = self.geometry
        record = pinned((c.sizeof(DeviceFrame),), np.uint8)
        record[:] = 0
        self._frame = DeviceFrame.from_buffer(record.data)
        self._fc = self._frame.fc
        self._step_offsets = pinned((geometry.blocks + 3,), np.int8)  # is copied in whole words
        self._frame.host_step_offsets = self.stages.step_offsets = address(self._step_offsets)
        self._light_samples = pinned((MAX_LIGHT_SAMPLES,), LIGHT_SAMPLE)
        self._fc.light_samples = self.stages.light_samples = address(self._light_samples)
        self._exports = Exports(geometry, tables, self._frame)
        self.stages.stats = address(self._exports.stats)
        self.stages.vectors = address(self._exports.vectors)
        self.stages.slice_sizes = self._exports.entropy.record.slice_sizes

    def _allocate_on_device(self) -> None:
        geometry = self.geometry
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
        fc.coarse = zeros(geometry.coarse_patches * COARSE_PATCH.itemsize)
        fc.corrections = zeros(geometry.correction_bytes)
        fc.cursors = zeros(4)
        frame.counters = zeros(4 * (COUNTERS + self._tile_rows))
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

    def _run(self, is_brief: bool = False) -> None:
        """Runs the queued kernels. Unless they are brief, the host does what it has put off."""
        with self._on_device:
            self._queue.start(self._prepare)
            if not is_brief:
                self._uploader.upload_upcoming()
                self._write_pending()
            self._queue.wait()
        self._is_coding = False

    def _write_pending(self) -> None:
        """Entropy-codes the last frame, unless that has been done."""
        self._slices()

    def _download(self, pixels: int) -> Planes:
        if self._queue.steps:
            self._run()
        with self._on_device:
            picture = self._memory.download(pixels, (384 * self.geometry.blocks,), np.uint8)
        return self.geometry.planes_in(picture)

    def renew(self, slot: int) -> None:
        with self._on_device:
            self._pictures[slot] = self._memory.lend(384 * self.geometry.blocks)

    def fill(self, slot: int, planes: Planes) -> None:
        picture = np.concatenate([plane.ravel() for plane in planes])
        with self._on_device:
            self._memory.upload(self._pictures[slot].ptr, picture)
            self._stream.synchronize()

    def planes(self, slot: int) -> Planes:
        return self._download(self._pictures[slot].ptr)

    def source(self) -> Planes:
        return self._download(self._fc.source[0])

    def load(self, planes: Planes) -> None:
        with self._on_device:
            self._queue.start_clock()
            self._uploader.load(planes)
        self._add("pad_planes", 96 * self.geometry.blocks)

    def preload(self, planes: Planes) -> None:
        self._uploader.upcoming = planes

    def load_rgb(self, weights: Array, pixels: Any) -> None:
        with self._on_device:
            self._queue.start_clock()
            self._uploader.load_rgb(weights, pixels)
        self._add("to_yuv", 64 * self.geometry.blocks)

    def load_slices(self, slices: Sequence[bytes]) -> None:
        self._exports.entropy.load_slices(slices)

    def symbols(self) -> Symbols:
        self._export()
        return self._exports.unpack()

    def written(self) -> LateSlices:
        return self._slices

    def count_symbols(self, histogram: Array) -> None:
        self._write_pending()
        self._exports.entropy.count_symbols(histogram)

    def take_seconds(self) -> dict[str, float]:
        seconds = dict(self._queue.seconds)
        self._queue.seconds.clear()
        return seconds

    def clear_motion(self) -> None:
        if self._queue.steps:
            self._run()
        size = self.geometry.blocks * BLOCK.itemsize
        with self._on_device:
            cupy.cuda.runtime.memsetAsync(self._fc.blocks, 0, size, self._stream.ptr)

    def _addresses_of(self, slot: int) -> tuple[int, int, int]:
        return plane_addresses(self._pictures[slot].ptr, self.geometry)

    def begin(self) -> None:
        if self._is_coding:
            self._run()
        stages = self.stages
        self._fc.set_params(stages.params)
        self._fc.recon = self._addresses_of(stages.recon)
        self._fc.stored_reference = self._addresses_of(stages.reference)
        is_compensated = stages.params.light.is_used
        self._fc.reference = self._addresses_of(
            COMPENSATED_SLOT if is_compensated else stages.reference
        )
        if self.geometry.tools & Tool.LONG_TERM_REFERENCE:
            self._fc.background = self._addresses_of(stages.background_slot)
        params = FrameParams.from_buffer_copy(stages.params)
        self._coding = Coding(params, stages.reference, stages.recon)

    def fetch_luma(self) -> None:
        self._luma = [self.source()[0], self.planes(self.stages.reference)[0]]
        self.stages.source_luma, self.stages.reference_luma = map(address, self._luma)

    def sample_light(self, count: int) -> None:
        self._add_stage("sample_light", WARP * count, count)
        self._run(is_brief=True)

    def compensate_light(self) -> None:
        self._add_stage("compensate_light", 64 * self.geometry.blocks)

    def read_light(self) -> None:
        entropy = self._exports.entropy
        entropy.record.params.light = Light()
        entropy.run(Stage.READ_LIGHT)
        self.stages.params.light = entropy.record.params.light

    def _on_checkerboard(self, kernel: str, size: int, *arguments: int) -> None:
        """Gives a warp to every other square of `size` blocks."""
        pairs = -(-self.geometry.columns // (2 * size))
        self._add_stage(kernel, WARP * pairs * -(-self.geometry.rows // size), *arguments)

    def search(self) -> None:
        columns, rows = (-(-blocks // STILL_SIZE) for blocks in self.geometry[:2])
        self._add_stage("mark_still", WARP * columns * rows)
        self._on_checkerboard("search", 1, 0)
        self._on_checkerboard("search", 1, 1)

    def refine_merge(self, parity: int) -> None:
        self._on_checkerboard("refine_merge", 1, parity)

    def merge_superblocks(self, size: int) -> None:
        self._on_checkerboard("merge_superblocks", size, size, 0)
        self._on_checkerboard("merge_superblocks", size, size, 1)

    def _totals(self) -> SizeEstimate:
        self._add("report", 1)
        self._run()
        return self._exports.totals()

    def estimate_size(self, spacing: int) -> None:
        columns, rows = self.geometry[:2]
        self._add_stage("estimate_size", WARP * rows * -(-columns // spacing), spacing)
        self.stages.estimate = self._totals()

    def code_inter(self) -> None:
        self._add_stage("early_skip", WARP * self.geometry.blocks)
        self._add_stage("code_inter", WARP * self._inter_warps)

    def code_intra(self) -> None:
        if self._fc.key:
            self._add_stage("clear_terms", 1)
        self._add_stage("code_intra", BLOCK_THREADS["code_intra"] * self._tile_rows)

    def deblock(self, is_encoding: int) -> None:
        for vertical in (1, 0):
            self._add_stage("deblock", 48 * self.geometry.blocks, vertical)

    def apply_loop_filter(self, is_encoding: int) -> None:
        self._add_stage("find_corrections", WARP * self.geometry.blocks, is_encoding)
        if is_encoding:
            self._add_stage("set_gains", 1)
        self._add_stage("apply_corrections", 256 * self.geometry.blocks)

    def code_coarse(self) -> None:
        self._add_stage("code_coarse", WARP * self.geometry.coarse_patches)

    def add_coarse(self, is_encoding: int) -> None:
        threads = WARP * self.geometry.coarse_patches
        if not is_encoding:
            self._add_stage("reconstruct_coarse", threads)
        for is_last_pass in (0, 1):
            self._add_stage("add_coarse", threads, is_last_pass)

    def update_background(self) -> None:
        pictures = (self._pictures[slot].ptr for slot in (self.stages.recon, BACKGROUND_SLOT))
        threads = WARP * self.geometry.blocks
        self._add("update_background", threads, *pictures, self.stages.starts_gop)

    def mark(self, span: int) -> None:
        if not self.marks_kernels:
            self._queue.mark(SPANS[span])

    def _export(self) -> None:
        # The export overwrites the last frame's symbols, so code those beside the earlier kernels.
        if isinstance(self._slices, UnwrittenSlices) and not self._slices.is_written:
            self._run()
        self._add("export_symbols", self.geometry.blocks)
        if self.geometry.tools & Tool.COARSE_LAYER:
            self._add("export_coarse", WARP * self.geometry.coarse_patches)
        self._totals()
        self._exports.take_report()

    def write(self) -> None:
        self._export()
        # The host's entropy coding is the limit, so each slice gets a thread if a core is free.
        self._slices = UnwrittenSlices(
            self._exports, self._coding, self.geometry.slices, self._queue.seconds
        )

    def measure_slices(self) -> None:
        self._write_pending()  # which leaves their sizes where the driver reads them

    def read(self) -> None:
        self._exports.begin(self._coding).run(Stage.READ, self.threads)
        columns, rows, height, _ = self.geometry
        blocks, terms, filter_state, coarse = self._exports.symbols
        with self._on_device:
            self._memory.upload(self._fc.blocks, blocks)
            self._memory.upload(self._fc.filter, filter_state)
            if self.geometry.tools & Tool.COARSE_LAYER:
                self._memory.upload(self._fc.coarse, coarse)
            for row in range(0, rows, height):
                start = row * columns * BLOCK_TERMS
                if count := int(blocks["counts"][row : row + height].sum()):
                    to = self._fc.terms + start * TERM.itemsize
                    self._memory.upload(to, terms[start : start + count])
        self._add_stage("reconstruct_inter", WARP * self.geometry.blocks)
        self._add_stage("reconstruct_intra", WARP * self._tile_rows)
