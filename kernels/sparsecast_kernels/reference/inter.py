"""Codes one block from the reference picture; the twin of common/inter.h and refine_merge_block."""

from ..layout import CHROMA, INTER_LARGE, INTER_SMALL, PATCHES
from .block import Block, SparseCode
from .context import BlockContext, FrameContext
from .intra_prediction import HORIZONTAL, PLANAR, VERTICAL, load_edge, predict_intra
from .motion import (
    BlockSamples,
    MotionVector,
    load_block,
    patch_of,
    satd,
    store_block,
)
from .residual import MAX_COST, Residual
from .search import Neighbours

# common/inter.h gives the reasons for these.
LARGE_PENALTY = 40
CODED_RATE = 164


def _residuals(bc: BlockContext, source: BlockSamples, prediction: BlockSamples) -> list[Residual]:
    return [
        Residual(
            bc.pursuits[INTER_SMALL if p < 4 else CHROMA],
            patch_of(source, p),
            patch_of(prediction, p),
        )
        for p in range(PATCHES)
    ]


def estimate_motion(fc: FrameContext, column: int, row: int, vectors: list[MotionVector]) -> int:
    """The estimated cost of the residual that these vectors leave."""
    bc = BlockContext(fc, column, row)
    parts = _residuals(bc, load_block(fc.source, column, row), bc.predict(vectors))
    return sum(part.estimate() for part in parts)


def refine_merge_block(fc: FrameContext, column: int, row: int) -> None:
    block = fc.grid[row][column]
    near = Neighbours.of(fc.grid, column, row)

    def cost(vectors: list[MotionVector]) -> int:
        return estimate_motion(fc, column, row, vectors) + near.motion_rate(vectors)

    rate = near.motion_rate(block.vectors)
    others = [
        [v] * 4 for v in dict.fromkeys(near) if near.rate(v) <= rate and [v] * 4 != block.vectors
    ]
    if others:
        block.vectors = min([block.vectors, *others], key=cost)


def _code_luma(
    fc: FrameContext, unsplit: Residual, parts: list[Residual]
) -> tuple[int, list[SparseCode]]:
    """The cost, and one code, four or none."""
    if not unsplit.significant:
        return unsplit.skip_cost, []
    large_lead = sum(part.estimate() for part in parts) - unsplit.estimate() - LARGE_PENALTY
    any_significant = any(part.significant for part in parts)
    margin = fc.params.speed.both_layouts
    cost = MAX_COST
    codes = []
    if not any_significant or large_lead >= -margin:
        cost, code = unsplit.code()
        codes = [code]
    if any_significant and large_lead < margin:
        costs, small = zip(*(part.code() for part in parts), strict=True)
        if sum(costs) < cost:
            cost = sum(costs)
            codes = list(small)
    return (cost, codes) if cost < unsplit.skip_cost else (unsplit.skip_cost, [])


def code_inter_block(fc: FrameContext, column: int, row: int) -> None:
    vectors = fc.grid[row][column].vectors
    speed = fc.params.speed
    block = fc.grid[row][column] = Block(vectors, split=len(set(vectors)) > 1)
    source = load_block(fc.source, column, row)
    bc = BlockContext(fc, column, row)
    samples = bc.predict(vectors)
    inter_error = int(((source[0] - samples[0]) ** 2).sum())
    unsplit = Residual(bc.pursuits[INTER_LARGE], source[0], samples[0])
    parts = _residuals(bc, source, samples)
    skip_cost = unsplit.skip_cost + parts[4].skip_cost + parts[5].skip_cost
    cost, luma = _code_luma(fc, unsplit, parts[:4])
    (u_cost, u) = parts[4].code_chroma()
    (v_cost, v) = parts[5].code_chroma()
    cost += u_cost + v_cost + CODED_RATE

    inter_satd = satd(source[0] - samples[0]) if skip_cost - cost > speed.intra_floor else 0
    if cost < skip_cost:
        block.codes = [*luma, *[SparseCode()] * (4 - len(luma)), u, v]
        block.large = len(luma) == 1 and bool(luma[0].terms)
        block.step_offset = bc.step_offset * any(block.counts)
        for patch, code in enumerate(block.codes):
            (unsplit if block.large and not patch else parts[patch]).apply(code)
    store_block(fc.recon, column, row, samples)
    bc.store_stats(source[0], inter_error, samples[0])

    edge = load_edge(fc.source[0], column, row, 16, fc.geometry.slice_rows)
    guesses = (
        satd(source[0] - predict_intra(edge, mode)) for mode in (PLANAR, VERTICAL, HORIZONTAL)
    )
    if inter_satd and min(guesses) * 16 < inter_satd * speed.intra_margin:
        rate = Neighbours.of(fc.grid, column, row).motion_rate(vectors)
        block.cost = min(max(cost + rate, 1), 1 << 30)
