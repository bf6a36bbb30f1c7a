"""The NumPy backend: slow, plain, and byte for byte the same as the others."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import host_array
from ..backend import Codes
from ..formats import Tool
from ..host import HostWorkspace
from ..layout import (
    FILTER_GROUPS,
    STILL_SIZE,
    Array,
    FrameParams,
    Geometry,
    Planes,
    SizeEstimate,
    Symbols,
    pad_planes,
)
from ..problem import Problem
from ..tables import Tables
from . import colour, solvers
from .block import Block, Grid, to_symbols
from .context import FrameContext
from .deblock import deblock
from .inter import code_inter_block
from .intra import code_intra_block
from .loop_filter import LoopFilter
from .pursuit import Pursuit
from .range_coder import Coder, Reader, Writer
from .reconstruct import reconstruct_block
from .search import refine_merge_block, search_block
from .size_estimate import estimate_size
from .still import mark_still_square
from .superblock import merge_superblock
from .syntax import code_gains, code_slice


class ReferenceBuffer(NamedTuple):
    planes: Planes
    cdfs: list[Array]
    """The tables that each slice ended with."""


class ReferenceWorkspace(HostWorkspace):
    def __init__(self, geometry: Geometry, tables: Tables) -> None:
        super().__init__(geometry, threads=1)
        self._tables = tables
        self._grid: Grid = [
            [Block() for _ in range(geometry.columns)] for _ in range(geometry.rows)
        ]
        self._source = self.new_buffer().planes
        self._gains = [0] * FILTER_GROUPS
        self._fc: FrameContext
        self._starting_cdfs: list[Array]
        self._picture: ReferenceBuffer

    def new_buffer(self) -> ReferenceBuffer:
        pixels = np.zeros(384 * self._geometry.blocks, np.uint8)
        return ReferenceBuffer(self._geometry.planes_in(pixels), [])

    def planes(self, picture: ReferenceBuffer) -> Planes:
        return picture.planes

    def load(self, planes: Planes) -> None:
        self._start_clock()
        pad_planes(planes, self._source)

    def load_rgb(self, weights: Array, pixels: Array) -> None:
        self.load(colour.to_yuv(weights, pixels))

    def source(self) -> Planes:
        return self._source

    def clear_motion(self) -> None:
        for column, row in self._places():
            self._grid[row][column] = Block()

    def begin(
        self, params: FrameParams, reference: ReferenceBuffer | None, picture: ReferenceBuffer
    ) -> None:
        pictures = self._source, (reference or picture).planes, picture.planes
        blocks = self._grid, self._step_offsets, self._stats
        self._fc = FrameContext(self._geometry, self._tables, params, *pictures, *blocks)
        self._picture = picture
        if reference and params.inherits_tables and self._geometry.tools & Tool.INHERITED_CDFS:
            self._starting_cdfs = reference.cdfs
        else:
            self._starting_cdfs = [self._tables.cdfs] * self._geometry.slices

    def _places(self, parity: int | None = None, size: int = 1) -> Iterator[tuple[int, int]]:
        """The first column and row of each square of `size` blocks."""
        for row in range(0, self._geometry.rows, size):
            for column in range(0, self._geometry.columns, size):
                if parity in (None, (row + column) // size % 2):
                    yield column, row

    def search(self, motion_scale: float) -> None:
        for place in self._places(size=STILL_SIZE):
            mark_still_square(self._fc, *place)
        for parity in (0, 1):
            for column, row in self._places(parity):
                if not self._grid[row][column].still:
                    search_block(self._fc, column, row, parity, motion_scale)

    def refine_merge(self, passes: int) -> None:
        for turn in range(passes):
            for place in self._places(turn % 2):
                refine_merge_block(self._fc, *place)

    def merge_superblocks(self, sizes: Sequence[int]) -> None:
        for size, parity in product(sizes, (0, 1)):
            for place in self._places(parity, size):
                merge_superblock(self._fc, *place, size)

    def estimate_size(self, spacing: int) -> SizeEstimate:
        return estimate_size(self._fc, spacing)

    def code_inter(self) -> None:
        for place in self._places():
            code_inter_block(self._fc, *place)

    def code_intra(self) -> None:
        for column, row in self._places():
            if self._fc.params.key or self._grid[row][column].cost:
                code_intra_block(self._fc, column, row)

    def deblock(self) -> None:
        deblock(self._fc.recon, self._grid, self._fc.params)

    def _loop_filter(self) -> LoopFilter:
        fc = self._fc
        return LoopFilter(
            fc.recon[0], self.symbols().blocks, fc.params.luma.step, fc.tables.filters
        )

    def loop_filter(self) -> None:
        loop_filter = self._loop_filter()
        self._gains = loop_filter.best_gains(self._source[0], self._fc.params.speed.filter_groups)
        loop_filter.apply(self._gains)

    def symbols(self) -> Symbols:
        return to_symbols(self._grid, self._gains)

    def _code_slices(self, coders: Sequence[Coder]) -> None:
        params = self._fc.params
        height = self._geometry.slice_rows
        if self._geometry.tools & Tool.LOOP_FILTER:
            self._gains = code_gains(coders[0], params.layer, self._gains)
        for index, coder in enumerate(coders):
            rows = self._grid[index * height : (index + 1) * height]
            code_slice(coder, self._tables.bank_counts, rows, params)
        self._picture.cdfs[:] = [coder.tables() for coder in coders]

    def write(self, histogram: Array | None = None) -> list[bytes]:
        writers = [Writer(cdfs, histogram) for cdfs in self._starting_cdfs]
        self._code_slices(writers)
        return [writer.finish() for writer in writers]

    def vectors(self) -> Array:
        return np.array([[block.vectors[0] for block in row] for row in self._grid], np.int16)

    def decode(self, slices: Sequence[bytes]) -> None:
        fc = self._fc
        self.clear_motion()
        self._code_slices(list(map(Reader, self._starting_cdfs, slices)))
        pictures = fc.reference, fc.recon
        for column, row in self._places():
            block = self._grid[row][column]
            reconstruct_block(fc.tables, fc.params, block, pictures, (column, row), fc.geometry)
        self.deblock()
        if self._geometry.tools & Tool.LOOP_FILTER:
            self._loop_filter().apply(self._gains)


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
