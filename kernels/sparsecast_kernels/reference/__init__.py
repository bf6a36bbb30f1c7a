"""The NumPy backend: slow, plain, and byte for byte the same as the others."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..backend import Codes, host_clock
from ..layout import KINDS, Array, FrameParams, Geometry, Planes, Symbols, pad_planes
from ..problem import Problem
from ..tables import Tables
from . import colour, solvers
from .block import Block, Grid, to_symbols
from .deblock import deblock
from .inter import FrameContext, code_inter_block, refine_merge_block
from .intra import code_intra_block
from .pursuit import Pursuit
from .range_coder import Coder, Reader, Writer
from .reconstruct import reconstruct_block
from .search import search_block
from .syntax import BlockSyntax


class ReferenceWorkspace:
    clock = staticmethod(host_clock)

    def __init__(self, geometry: Geometry, tables: Tables) -> None:
        self._geometry = geometry
        self._tables = tables
        self._grid: Grid = [
            [Block() for _ in range(geometry.columns)] for _ in range(geometry.rows)
        ]
        self._source = self.new_buffer()
        self._fc: FrameContext

    def new_buffer(self) -> Planes:
        return self._geometry.planes_in(np.zeros(384 * self._geometry.blocks, np.uint8))

    def planes(self, picture: Planes) -> Planes:
        return picture

    def load(self, planes: Planes) -> None:
        pad_planes(planes, self._source)

    def load_rgb(self, weights: Array, pixels: Array) -> None:
        self.load(colour.to_yuv(weights, pixels))

    def clear_motion(self) -> None:
        for column, row in self._places():
            self._grid[row][column] = Block()

    def begin(self, params: FrameParams, reference: Planes | None, picture: Planes) -> None:
        pursuits = [Pursuit(self._tables, params, kind) for kind in range(len(KINDS))]
        pictures = self._source, reference or picture, picture
        self._fc = FrameContext(params, pursuits, *pictures, self._grid, self._geometry.slice_rows)

    def _places(self, parity: int | None = None) -> Iterator[tuple[int, int]]:
        for row, column in np.ndindex(self._geometry.rows, self._geometry.columns):
            if parity in (None, (row + column) % 2):
                yield column, row

    def search(self, parity: int) -> None:
        fc = self._fc
        for place in self._places(parity):
            search_block(fc.params, fc.reference[0], fc.source[0], fc.grid, *place)

    def refine_merge(self, parity: int) -> None:
        for place in self._places(parity):
            refine_merge_block(self._fc, *place)

    def code_inter(self) -> None:
        for place in self._places():
            code_inter_block(self._fc, *place)

    def code_intra(self) -> None:
        for column, row in self._places():
            if self._fc.params.key or self._grid[row][column].cost:
                code_intra_block(self._fc, column, row)

    def deblock(self) -> None:
        deblock(self._fc.recon, self._grid, self._fc.params)

    def symbols(self) -> Symbols:
        return to_symbols(self._grid)

    def _code_slices(self, coders: Sequence[Coder]) -> None:
        height = self._geometry.slice_rows
        for index, coder in enumerate(coders):
            rows = self._grid[index * height : (index + 1) * height]
            for row, column in np.ndindex(len(rows), self._geometry.columns):
                BlockSyntax(coder, self._tables.bank_counts, rows, column, row).code(
                    self._fc.params.key
                )

    def write(self, histogram: Array | None = None) -> list[bytes]:
        writers = [Writer(self._tables.cdfs, histogram) for _ in range(self._geometry.slices)]
        self._code_slices(writers)
        return [writer.finish() for writer in writers]

    def decode(self, slices: Sequence[bytes]) -> None:
        fc = self._fc
        self.clear_motion()
        self._code_slices([Reader(self._tables.cdfs, data) for data in slices])
        for column, row in self._places():
            block = self._grid[row][column]
            place = (column, row, fc.slice_rows)
            reconstruct_block(self._tables, fc.params, block, (fc.reference, fc.recon), place)
        self.deblock()


class ReferenceBackend:
    name = "reference"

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

    def to_yuv(self, weights: Array, pixels: Array) -> Planes:
        return colour.to_yuv(weights, pixels)
