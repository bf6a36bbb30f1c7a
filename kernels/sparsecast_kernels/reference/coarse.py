"""The coarse layer; the twin of common/coarse.h, coarse_pursuit.h and cpu/coarse_syntax.h."""

from dataclasses import dataclass, field

import numpy as np

from ..bases import rounded_shift
from ..layout import (
    CELL,
    CELLS,
    COARSE,
    COARSE_CODED_CONTEXT,
    COARSE_PATCH,
    COARSE_STEP_CONTEXT,
    MAX_STEP_OFFSET,
    MIN_STEP_OFFSET,
    Array,
    FrameParams,
    Geometry,
    Plane,
)
from ..tables import Tables
from .block import SparseCode
from .context import FrameContext
from .dct import forward_dct
from .pursuit import Pursuit
from .range_coder import Coder
from .reconstruct import add_patch
from .steps import offset_params, offset_step
from .term_syntax import code_sparse, neighbours_class

# common/coarse_pursuit.h and coarse_filter.h give the reasons for these.
COARSE_CHROMA_OFFSET = 2
COARSE_RATE = 88
MIN_COARSE_GAIN = 100
DEBAND_OFFSETS = ((1, 2), (2, -1), (-1, -2), (-2, 1))
FLAT = 128


@dataclass
class CoarsePatch:
    code: SparseCode = field(default_factory=SparseCode)
    step_offset: int = 0
    cells: Array = field(default_factory=lambda: np.zeros((CELLS, CELLS), np.int64))


def cell_errors(source: Plane, decoded: Plane) -> Array:
    """Returns (rows, columns, 8, 8): the mean error of each patch's cells, in eighths."""
    error = source.astype(np.int32) - decoded
    error = np.pad(error, [(0, -side % (CELLS * CELL)) for side in error.shape])
    sums = error.reshape(len(error) // (CELLS * CELL), CELLS, CELL, -1, CELLS, CELL).sum((2, 5))
    return np.asarray(rounded_shift(sums, 3).clip(-FLAT, FLAT - 1).swapaxes(1, 2))


def _interpolated(cells: Array) -> Array:
    """Stretches lines of cells to pixels, bilinearly. The weights add up to 16."""
    before, beyond = np.divmod(np.arange(CELL * len(cells)) - CELL // 2, CELL)
    weights = 2 * beyond[:, None] + 1
    first, second = (cells.take(before + later, axis=0, mode="clip") for later in (0, 1))
    return np.asarray(first * (16 - weights) + second * weights)


def _flat_differences(pixels: Array, step: int) -> Array:
    height, width = pixels.shape
    padded = np.pad(pixels, 2, mode="edge")
    differences = np.array(
        [padded[2 + y :, 2 + x :][:height, :width] - pixels for y, x in DEBAND_OFFSETS]
    )
    is_flat = np.abs(differences).max(axis=0) <= min(step >> 7, 2)
    return np.asarray(is_flat * differences.sum(axis=0))


class CoarsePlane:
    """One plane's patches, in raster order."""

    def __init__(self, geometry: Geometry, plane: int) -> None:
        self._plane = plane
        self._shape = rows, columns = geometry.coarse_shapes[plane]
        self.patches = [CoarsePatch() for _ in range(rows * columns)]

    def _step(self, params: FrameParams) -> int:
        return int((params.chroma if self._plane else params.luma).step)

    def _step_offset(self, fc: FrameContext, place: tuple[int, ...]) -> int:
        blocks = CELLS if self._plane else CELLS // 2
        centre = np.minimum(
            np.multiply(place, blocks) + blocks // 2, np.subtract(fc.stats.shape, 1)
        )
        offset = int(fc.step_offsets[tuple(centre)]) if fc.params.has_step_offsets else 0
        return min(offset + (COARSE_CHROMA_OFFSET if self._plane else 0), MAX_STEP_OFFSET)

    def pursue(self, fc: FrameContext) -> None:
        errors = cell_errors(fc.source[self._plane], fc.recon[self._plane])
        for patch, place in zip(self.patches, np.ndindex(self._shape), strict=True):
            if self._plane >= fc.params.speed.coarse_planes:
                patch.code = SparseCode()
                continue
            patch.step_offset = self._step_offset(fc, place)
            params = offset_params(fc.params, patch.step_offset)
            if self._plane:
                params.luma = params.chroma
            pursuit = Pursuit(fc.tables, params, COARSE)
            spectrum = forward_dct(errors[place])
            skip_cost = pursuit.energy_cost(spectrum)
            patch.code = SparseCode()
            if skip_cost - pursuit.estimate_cost(0, spectrum) >= MIN_COARSE_GAIN:
                cost, code = pursuit.pursue(spectrum, 0)
                patch.code = code if cost + COARSE_RATE < skip_cost else patch.code

    def add_to(self, picture: Plane, tables: Tables, params: FrameParams) -> None:
        step = self._step(params)
        for patch in self.patches:
            patch.cells[:] = FLAT
            own_step = int(offset_step(step, patch.step_offset))
            add_patch(tables, COARSE, patch.code, own_step, patch.cells)
            patch.cells -= FLAT
        height, width = picture.shape
        tiles = np.reshape([patch.cells for patch in self.patches], (*self._shape, CELLS, CELLS))
        cells = tiles.swapaxes(1, 2).reshape(len(tiles) * CELLS, -1)[
            : height // CELL, : width // CELL
        ]
        smooth = _interpolated(_interpolated(cells).T).T
        coded = np.reshape([bool(patch.code.terms) for patch in self.patches], self._shape)
        debands = coded.repeat(CELLS * CELL, 0).repeat(CELLS * CELL, 1)[:height, :width]
        pixels = picture.astype(np.int64)
        change = rounded_shift((smooth >> 2) + 96 * debands * _flat_differences(pixels, step), 9)
        picture[:] = np.clip(pixels + change, 0, 255)

    def code(self, coder: Coder, fc: FrameContext, tier: int, last_offset: int) -> int:
        """Writes or reads the symbols. Returns the last step offset."""
        columns = self._shape[1]
        flags = COARSE_CODED_CONTEXT + tier * 8 + (self._plane > 0) * 4
        if not coder.symbol(flags + 3, any(patch.code.terms for patch in self.patches)):
            return last_offset
        for i, patch in enumerate(self.patches):
            left = len(self.patches[i - 1].code.terms) if i % columns else 0
            up = len(self.patches[i - columns].code.terms) if i >= columns else 0
            if not coder.symbol(flags + (left > 0) + (up > 0), bool(patch.code.terms)):
                continue
            context = COARSE_STEP_CONTEXT + bool(fc.params.has_step_offsets)
            difference = coder.symbol(context, (patch.step_offset - last_offset) % 16)
            last_offset = (last_offset + difference - MIN_STEP_OFFSET) % 16 + MIN_STEP_OFFSET
            patch.step_offset = last_offset
            banks = fc.tables.bank_counts
            patch.code = code_sparse(
                coder, banks, COARSE, 0, neighbours_class(left + up), patch.code
            )
        return last_offset


def to_records(planes: list[CoarsePlane]) -> Array:
    patches = [patch for plane in planes for patch in plane.patches]
    records = np.zeros(len(patches), COARSE_PATCH)
    for record, patch in zip(records, patches, strict=True):
        bank, terms = patch.code
        record["count"] = len(terms)
        record["bank"] = bank
        record["terms"][: len(terms)] = list(terms)
        record["step_offset"] = patch.step_offset
        record["cells"] = patch.cells.ravel()
    return records
