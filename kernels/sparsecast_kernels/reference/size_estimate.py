"""A frame's size from a sample of its blocks; the twin of common/size_estimate.h."""

from ..layout import SizeEstimate
from .context import BlockContext, FrameContext, variance
from .estimates import residual_cost
from .inter import CODED_RATE, BlockResidual, open_loop_mode
from .intra_prediction import load_edge, predict_intra
from .motion import load_block
from .motion_field import Neighbours
from .residual import PATCH_RATE

TERM_RATE = 112


def _residual_rate(residual: BlockResidual, key: bool) -> int:
    if residual.saving < (0 if key else CODED_RATE):
        return 0
    patches = (
        [residual.unsplit, *residual.parts[4:]] if residual.large_lead >= 0 else residual.parts
    )
    counts = (patch.likely_count() for patch in patches)
    return sum(PATCH_RATE + TERM_RATE * count for count in counts if count is not None)


def _estimate_block(fc: FrameContext, column: int, row: int) -> SizeEstimate:
    bc = BlockContext(fc, column, row)
    block = fc.grid[row][column]
    key = fc.params.key
    source = load_block(fc.source, column, row)
    prediction = bc.predict(block.vectors)
    to_beat = 1 << 30
    motion_rate = inter_error = 0
    if not key:
        difference = source[0] - prediction[0]
        inter_error = int((difference**2).sum())
        motion_rate = Neighbours.of(fc.grid, column, row).motion_rate(block.vectors)
        to_beat = residual_cost(difference, bc.params.luma.inverse_lambda) * 3 >> 2
    mode = open_loop_mode(bc, source[0], to_beat)
    if mode is not None and to_beat > fc.params.speed.intra_floor:
        y, u, v = (
            predict_intra(load_edge(plane, column, row, size, fc.geometry), mode)
            for plane, size in zip(fc.source, (16, 8, 8), strict=True)
        )
        prediction = y, u, v
    coded = key or not block.still
    rate = _residual_rate(BlockResidual(bc, source, prediction), key) if coded else 0
    return SizeEstimate(1, rate, motion_rate, inter_error, variance(source[0]))


def estimate_size(fc: FrameContext, spacing: int) -> SizeEstimate:
    blocks = [
        _estimate_block(fc, column, row)
        for row in range(fc.geometry.rows)
        for column in range(5 * row % spacing, fc.geometry.columns, spacing)
    ]
    return SizeEstimate(*map(sum, zip(*blocks, strict=True)))
