"""All that coding a block needs; the twin of FrameContext, and of load_steps and store_stats."""

from typing import NamedTuple

from ..layout import KINDS, Array, FrameParams, Geometry, Planes
from ..tables import Tables
from .block import Grid
from .motion import BlockSamples, MotionVector, References, predict_block
from .pursuit import Pursuit
from .steps import offset_params


def variance(luma: Array) -> int:
    return int((luma**2).sum()) - (int(luma.sum()) ** 2 >> 8)


def weighted_error(a: BlockSamples, b: BlockSamples) -> int:
    y, u, v = (int(((one - other) ** 2).sum()) for one, other in zip(a, b, strict=True))
    return y + 4 * (u + v)


class FrameContext(NamedTuple):
    geometry: Geometry
    tables: Tables
    params: FrameParams
    source: Planes
    references: References
    recon: Planes
    grid: Grid
    step_offsets: Array
    stats: Array


class BlockContext:
    """One block of a frame, with `params` and `pursuits` (one per patch kind) at its own step."""

    def __init__(self, fc: FrameContext, column: int, row: int) -> None:
        self.fc = fc
        self.place = column, row
        self.step_offset = int(fc.step_offsets[row, column]) if fc.params.has_step_offsets else 0
        self.params = offset_params(fc.params, self.step_offset)
        self.pursuits = [Pursuit(fc.tables, self.params, kind) for kind in range(len(KINDS))]

    def predict(self, vectors: list[MotionVector]) -> BlockSamples:
        return predict_block(self.fc.references, vectors, *self.place, self.fc.geometry.tools)

    def store_stats(self, source: BlockSamples, inter_error: int, decoded: BlockSamples) -> None:
        column, row = self.place
        stats = self.fc.stats[row, column]
        stats["inter_error"] = inter_error
        stats["distortion"] = ((source[0] - decoded[0]) ** 2).sum()
        stats["variance"] = 0 if self.params.layer else variance(source[0])
        if not self.params.tier:
            stats["base_error"] = weighted_error(source, decoded)
