"""All that coding a block needs; the twin of FrameContext, and of load_steps and store_stats."""

from typing import NamedTuple

from ..layout import KINDS, Array, FrameParams, Geometry, Planes
from ..steps import offset_params
from ..tables import Tables
from .block import Grid
from .motion import BlockSamples, MotionVector, predict_block
from .pursuit import Pursuit


class FrameContext(NamedTuple):
    geometry: Geometry
    tables: Tables
    params: FrameParams
    source: Planes
    reference: Planes
    recon: Planes
    grid: Grid
    hints: Array
    stats: Array


class BlockContext:
    """One block of a frame, with `params` and `pursuits` (one per patch kind) at its own step."""

    def __init__(self, fc: FrameContext, column: int, row: int) -> None:
        self.fc = fc
        self.place = column, row
        hint = fc.hints[row, column]
        self.step_offset = int(hint["step_offset"]) if fc.params.has_step_offsets else 0
        self.params = offset_params(fc.params, self.step_offset)
        self.pursuits = [Pursuit(fc.tables, self.params, kind) for kind in range(len(KINDS))]

    def predict(self, vectors: list[MotionVector]) -> BlockSamples:
        return predict_block(self.fc.reference, vectors, *self.place, self.fc.geometry.version)

    def store_stats(self, source: Array, inter_error: int, decoded: Array) -> None:
        """Takes luma."""
        variance = int((source**2).sum()) - (int(source.sum()) ** 2 >> 8)
        distortion = int(((source - decoded) ** 2).sum())
        column, row = self.place
        self.fc.stats[row, column] = inter_error, distortion, 0 if self.params.layer else variance
