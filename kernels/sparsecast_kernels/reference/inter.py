"""Codes one block from the reference picture; the twin of common/inter.h."""

from ..layout import CHROMA, INTER_LARGE, INTER_SMALL, PATCHES, Array
from .block import Block, SparseCode
from .context import BlockContext, FrameContext, weighted_error
from .estimates import residual_cost
from .intra_prediction import HORIZONTAL, PLANAR, VERTICAL, load_edge, predict_intra
from .motion import BlockSamples, load_block, patch_of, store_block
from .motion_field import Neighbours
from .residual import MAX_COST, Residual

# common/inter.h gives the reasons for these.
LARGE_PENALTY = 14
CODED_RATE = 190


class BlockResidual:
    """A block's residual, with luma taken both as one patch and as four."""

    def __init__(self, bc: BlockContext, source: BlockSamples, prediction: BlockSamples) -> None:
        self._margin = bc.params.speed.both_layouts
        self.unsplit = Residual(bc.pursuits[INTER_LARGE], source[0], prediction[0])
        self.parts = parts = [
            Residual(
                bc.pursuits[INTER_SMALL if patch < 4 else CHROMA],
                patch_of(source, patch),
                patch_of(prediction, patch),
            )
            for patch in range(PATCHES)
        ]
        for left, right in zip(parts[::2], parts[1::2], strict=True):
            left.significant = right.significant = left.significant or right.significant
        small = sum(part.saving() for part in parts[:4])
        lead = self.unsplit.saving() - LARGE_PENALTY - small
        self.large_lead = lead if small else max(lead, 0)
        self.saving = max(small, self.unsplit.saving()) + parts[4].saving() + parts[5].saving()
        self.skip_cost = self.unsplit.skip_cost + parts[4].skip_cost + parts[5].skip_cost

    def code_luma(self) -> tuple[int, list[SparseCode]]:
        """Returns the cost, and one code, four or none."""
        cost = MAX_COST
        codes = []
        if self.large_lead >= -self._margin:
            cost, code = self.unsplit.code()
            codes = [code]
        if self.large_lead < self._margin:
            costs, small = zip(*(part.code() for part in self.parts[:4]), strict=True)
            if sum(costs) < cost:
                cost = sum(costs)
                codes = list(small)
        return (cost, codes) if cost < self.unsplit.skip_cost else (self.unsplit.skip_cost, [])


def open_loop_mode(bc: BlockContext, source: Array, to_beat: int) -> int | None:
    """Returns the cheapest of three intra modes on the source's own luma, if it beats `to_beat`."""
    edge = load_edge(bc.fc.source[0], *bc.place, 16, bc.fc.geometry)
    costs = {
        mode: residual_cost(source - predict_intra(edge, mode), bc.params.luma.inverse_lambda)
        for mode in (PLANAR, VERTICAL, HORIZONTAL)
    }
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < to_beat else None


def code_inter_block(fc: FrameContext, column: int, row: int) -> None:
    if fc.grid[row][column].still:
        return store_block(fc.recon, column, row, load_block(fc.references.previous, column, row))
    vectors = fc.grid[row][column].vectors
    speed = fc.params.speed
    block = fc.grid[row][column] = Block(vectors, split=len(set(vectors)) > 1)
    source = load_block(fc.source, column, row)
    bc = BlockContext(fc, column, row)
    samples = bc.predict(vectors)
    luma_residual = source[0] - samples[0]
    allowed = (int(fc.stats[row, column]["base_error"]) >> 4) * speed.skip_ratio
    is_skipped_early = weighted_error(source, samples) < allowed
    residual = BlockResidual(bc, source, samples)
    cost, luma = residual.code_luma()
    u_cost, u = residual.parts[4].code_chroma()
    v_cost, v = residual.parts[5].code_chroma()
    cost += u_cost + v_cost + CODED_RATE

    if (
        not is_skipped_early
        and residual.saving >= speed.min_block_gain
        and cost < residual.skip_cost
    ):
        block.codes = [*luma, *[SparseCode()] * (4 - len(luma)), u, v]
        block.large = len(luma) == 1 and bool(luma[0].terms)
        block.step_offset = bc.step_offset * any(block.counts)
        for patch, code in enumerate(block.codes):
            (residual.unsplit if block.large and not patch else residual.parts[patch]).apply(code)
        inter_cost = residual_cost(luma_residual, bc.params.luma.inverse_lambda)
        promising = open_loop_mode(bc, source[0], inter_cost * speed.intra_margin >> 4) is not None
        if promising and residual.skip_cost - cost > speed.intra_floor:
            rate = Neighbours.of(fc.grid, column, row).motion_rate(vectors)
            block.cost = min(max(cost + rate, 1), 1 << 30)
    store_block(fc.recon, column, row, samples)
    bc.store_stats(source, int((luma_residual**2).sum()), samples)
