"""The NumPy backend: slow, plain, and byte for byte the same as the others."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import host_array
from ..backend import Codes
from ..formats import Tool
from ..layout import (
    BACKGROUND_SLOT,
    BLOCK_STATS,
    COMPENSATED_SLOT,
    FILTER_GROUPS,
    LIGHT_SAMPLE,
    MAX_LIGHT_SAMPLES,
    MIN_STEP,
    SPANS,
    STILL_SIZE,
    Array,
    FrameParams,
    Geometry,
    Planes,
    Symbols,
    pad_planes,
)
from ..memory import address
from ..problem import Problem
from ..tables import Tables
from ..workspace import LateSlices, PythonWorkspace
from . import colour, solvers
from .block import Block, Grid, to_symbols
from .coarse import CoarsePlane, to_records
from .context import FrameContext
from .deblock import deblock
from .inter import code_inter_block
from .intra import code_intra_block
from .light import code_light, compensate, sample_light
from .loop_filter import LoopFilter, code_gains
from .motion import References, load_block, store_block
from .pursuit import Pursuit
from .range_coder import Coder, Reader, Writer
from .reconstruct import reconstruct_block
from .search import refine_merge_block, search_block
from .size_estimate import estimate_size
from .still import mark_still_square
from .superblock import merge_superblock
from .syntax import code_blocks, code_tier


class _Picture(NamedTuple):
    planes: Planes
    cdfs: list[Array]
    """The tables that each slice ended with."""


class ReferenceWorkspace(PythonWorkspace):
    def __init__(self, geometry: Geometry, tables: Tables) -> None:
        super().__init__(geometry, threads=1)
        shape = geometry.rows, geometry.columns
        self._tables = tables
        self._grid: Grid = [[Block() for _ in range(shape[1])] for _ in range(shape[0])]
        self._source = self._new_planes()
        self._pictures: dict[int, _Picture] = {}
        self._gains = [0] * FILTER_GROUPS
        self._slices: list[bytes] = []
        self._seconds = defaultdict[str, float](float)
        self._last_mark = 0.0
        self._stats = np.zeros(shape, BLOCK_STATS)
        self._vectors = np.zeros((*shape, 2), np.int16)
        self._step_offsets = np.zeros(shape, np.int8)
        self._slice_sizes = np.zeros(geometry.slices, np.int32)
        self._light_samples = np.zeros(MAX_LIGHT_SAMPLES, LIGHT_SAMPLE)
        self._coarse = [CoarsePlane(geometry, plane) for plane in range(3)]
        for name in ("stats", "vectors", "step_offsets", "slice_sizes", "light_samples"):
            setattr(self.stages, name, address(getattr(self, f"_{name}")))
        self._fc: FrameContext
        self._starting_cdfs: list[Array]

    def _new_planes(self) -> Planes:
        return self.geometry.planes_in(np.zeros(384 * self.geometry.blocks, np.uint8))

    def renew(self, slot: int) -> None:
        self._pictures[slot] = _Picture(self._new_planes(), [])

    def planes(self, slot: int) -> Planes:
        return self._pictures[slot].planes

    def load(self, planes: Planes) -> None:
        self._last_mark = time.perf_counter()
        pad_planes(planes, self._source)

    def load_slices(self, slices: Sequence[bytes]) -> None:
        self._slices = list(slices)

    def load_rgb(self, weights: Array, pixels: Array) -> None:
        self.load(colour.to_yuv(weights, pixels))

    def source(self) -> Planes:
        return self._source

    def symbols(self) -> Symbols:
        return to_symbols(self._grid, self._gains, to_records(self._coarse))

    def written(self) -> LateSlices:
        return self._slices.copy

    def count_symbols(self, histogram: Array) -> None:
        self._code_slices([Writer(cdfs, histogram) for cdfs in self._starting_cdfs])

    def take_seconds(self) -> dict[str, float]:
        seconds = dict(self._seconds)
        self._seconds.clear()
        return seconds

    def begin(self) -> None:
        params = FrameParams.from_buffer_copy(self.stages.params)
        reference = self._pictures[self.stages.reference]
        pictures = self._source, self._references(params), self.planes(self.stages.recon)
        blocks = self._grid, self._step_offsets, self._stats
        self._fc = FrameContext(self.geometry, self._tables, params, *pictures, *blocks)
        inherits = not self.stages.starts_gop and params.luma.step > MIN_STEP
        if inherits and self.geometry.tools & Tool.INHERITED_CDFS:
            self._starting_cdfs = reference.cdfs
        else:
            self._starting_cdfs = [self._tables.cdfs] * self.geometry.slices

    def _references(self, params: FrameParams) -> References:
        previous = self.planes(COMPENSATED_SLOT if params.light.is_used else self.stages.reference)
        if not self.geometry.tools & Tool.LONG_TERM_REFERENCE:
            return References(previous)
        return References(previous, self.planes(self.stages.background_slot))

    def sample_light(self, count: int) -> None:
        sample_light(self._fc, self._light_samples[:count])

    def compensate_light(self) -> None:
        stored = self.planes(self.stages.reference)
        compensate(self._fc.params.light, stored, self.planes(COMPENSATED_SLOT))

    def read_light(self) -> None:
        code_light(Reader(self._tables.cdfs, self._slices[0]), self.stages.params.light)

    def clear_motion(self) -> None:
        for column, row in self._places():
            self._grid[row][column] = Block()

    def fetch_luma(self) -> None:
        self.stages.source_luma = address(self._source[0])
        self.stages.reference_luma = address(self.planes(self.stages.reference)[0])

    def _places(self, parity: int | None = None, size: int = 1) -> Iterator[tuple[int, int]]:
        """Yields the first column and row of each square of `size` blocks."""
        for row in range(0, self.geometry.rows, size):
            for column in range(0, self.geometry.columns, size):
                if parity in (None, (row + column) // size % 2):
                    yield column, row

    def search(self) -> None:
        for place in self._places(size=STILL_SIZE):
            mark_still_square(self._fc, *place)
        for parity in (0, 1):
            for column, row in self._places(parity):
                if not self._grid[row][column].still:
                    search_block(self._fc, column, row, parity)

    def refine_merge(self, parity: int) -> None:
        for place in self._places(parity):
            refine_merge_block(self._fc, *place)

    def merge_superblocks(self, size: int) -> None:
        for parity in (0, 1):
            for place in self._places(parity, size):
                merge_superblock(self._fc, *place, size)

    def estimate_size(self, spacing: int) -> None:
        self.stages.estimate = estimate_size(self._fc, spacing)

    def code_inter(self) -> None:
        for place in self._places():
            code_inter_block(self._fc, *place)

    def code_intra(self) -> None:
        for column, row in self._places():
            if self._fc.params.key or self._grid[row][column].cost:
                code_intra_block(self._fc, column, row)

    def deblock(self, is_encoding: int) -> None:
        deblock(self._fc.recon, self._grid, self._fc.params, self.geometry.tools)

    def apply_loop_filter(self, is_encoding: int) -> None:
        fc = self._fc
        blocks = self.symbols().blocks
        loop_filter = LoopFilter(fc.recon[0], blocks, fc.params.luma.step, fc.tables.filters)
        if is_encoding:
            self._gains = loop_filter.best_gains(self._source[0], fc.params.speed.filter_groups)
        loop_filter.apply(self._gains)

    def code_coarse(self) -> None:
        for plane in self._coarse:
            plane.pursue(self._fc)

    def add_coarse(self, is_encoding: int) -> None:
        for plane, picture in zip(self._coarse, self._fc.recon, strict=True):
            plane.add_to(picture, self._tables, self._fc.params)

    def update_background(self) -> None:
        for column, row in self._places():
            if self.stages.starts_gop or self._grid[row][column].is_background:
                samples = load_block(self._fc.recon, column, row)
                store_block(self.planes(BACKGROUND_SLOT), column, row, samples)

    def _code_frame_fields(self, coder: Coder, tier: int) -> None:
        if self.geometry.tools & Tool.LOOP_FILTER:
            self._gains = code_gains(coder, self._fc.params.layer, self._gains)
        step_offset = 0
        for plane in self._coarse if self.geometry.tools & Tool.COARSE_LAYER else ():
            step_offset = plane.code(coder, self._fc, tier, step_offset)

    def _code_slices(self, coders: Sequence[Coder]) -> None:
        fc = self._fc
        if self.geometry.tools & Tool.LIGHT_COMPENSATION and not fc.params.key:
            code_light(coders[0], fc.params.light)
        for index, coder in enumerate(coders):
            tier = code_tier(coder, fc)
            if not index:
                self._code_frame_fields(coder, tier)
            code_blocks(coder, fc, index * self.geometry.slice_rows, tier)
        self._pictures[self.stages.recon].cdfs[:] = [coder.tables() for coder in coders]

    def write(self) -> None:
        writers = [Writer(cdfs, None) for cdfs in self._starting_cdfs]
        self._code_slices(writers)
        self._slices = [writer.finish() for writer in writers]
        self._vectors[:] = [[block.vectors[0] for block in row] for row in self._grid]

    def measure_slices(self) -> None:
        self._slice_sizes[:] = [len(each) for each in self._slices]

    def read(self) -> None:
        fc = self._fc
        self.clear_motion()
        self._coarse = [CoarsePlane(self.geometry, plane) for plane in range(3)]
        self._code_slices(list(map(Reader, self._starting_cdfs, self._slices)))
        pictures = fc.references, fc.recon
        for column, row in self._places():
            block = self._grid[row][column]
            reconstruct_block(fc.tables, fc.params, block, pictures, (column, row), fc.geometry)

    def mark(self, span: int) -> None:
        now = time.perf_counter()
        self._seconds[SPANS[span]] += now - self._last_mark
        self._last_mark = now


class ReferenceBackend:
    name = "reference"
    is_asynchronous = False
    fewest_blocks = 0
    adopt = staticmethod(host_array)

    def workspace(self, geometry: Geometry, tables: Tables) -> ReferenceWorkspace:
        return ReferenceWorkspace(geometry, tables)

    def pursue(
        self, tables: Tables, params: FrameParams, kind: int, spectra: Array, modes: Array
    ) -> Codes:
        pursuit = Pursuit(tables, params, kind)
        codes = Codes.empty(len(spectra))
        for i, coefficients in enumerate(spectra.astype(np.int64)):
            codes.costs[i], (codes.banks[i], terms) = pursuit.pursue(coefficients, int(modes[i]))
            for atom, level in terms:
                codes.levels[i, atom] = level
        return codes

    def solve(self, problem: Problem, signals: Array) -> tuple[Array, Array]:
        return solvers.solve(problem, signals)
