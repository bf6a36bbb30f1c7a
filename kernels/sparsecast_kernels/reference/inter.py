"""Codes one block from the reference picture; the twin of common/inter.h and refine_merge_block."""

from typing import NamedTuple

from ..layout import CHROMA, INTER_LARGE, INTER_SMALL, PATCHES, FrameParams, Planes
from .block import Block, Grid, SparseCode
from .intra_prediction import HORIZONTAL, PLANAR, VERTICAL, load_edge, predict_intra
from .motion import (
    BlockSamples,
    MotionVector,
    load_block,
    patch_of,
    predict_block,
    satd,
    store_block,
)
from .pursuit import Pursuit
from .residual import MAX_COST, Residual
from .search import Neighbours

# common/inter.h gives the reasons for these.
LARGE_PENALTY = 40
CODED_RATE = 104


class FrameContext(NamedTuple):
    params: FrameParams
    pursuits: list[Pursuit]
    """One per patch kind."""
    source: Planes
    reference: Planes
    recon: Planes
    grid: Grid
    slice_rows: int


def _residuals(fc: FrameContext, source: BlockSamples, prediction: BlockSamples) -> list[Residual]:
    return [
        Residual(
            fc.pursuits[INTER_SMALL if p < 4 else CHROMA],
            patch_of(source, p),
            patch_of(prediction, p),
        )
        for p in range(PATCHES)
    ]


def refine_merge_block(fc: FrameContext, column: int, row: int) -> None:
    block = fc.grid[row][column]
    near = Neighbours.of(fc.grid, column, row)
    source = load_block(fc.source, column, row)

    def cost(vectors: list[MotionVector]) -> int:
        parts = _residuals(fc, source, predict_block(fc.reference, vectors, column, row))
        return sum(part.estimate() for part in parts) + near.motion_rate(vectors)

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
    samples = predict_block(fc.reference, vectors, column, row)
    unsplit = Residual(fc.pursuits[INTER_LARGE], source[0], samples[0])
    parts = _residuals(fc, source, samples)
    skip_cost = unsplit.skip_cost + parts[4].skip_cost + parts[5].skip_cost
    cost, luma = _code_luma(fc, unsplit, parts[:4])
    (u_cost, u) = parts[4].code_chroma()
    (v_cost, v) = parts[5].code_chroma()
    cost += u_cost + v_cost + CODED_RATE

    inter_satd = satd(source[0] - samples[0]) if skip_cost - cost > speed.intra_floor else 0
    if cost < skip_cost:
        block.codes = [*luma, *[SparseCode()] * (4 - len(luma)), u, v]
        block.large = len(luma) == 1 and bool(luma[0].terms)
        for patch, code in enumerate(block.codes):
            (unsplit if block.large and not patch else parts[patch]).apply(code)
    store_block(fc.recon, column, row, samples)

    edge = load_edge(fc.source[0], column, row, 16, fc.slice_rows)
    guesses = (
        satd(source[0] - predict_intra(edge, mode)) for mode in (PLANAR, VERTICAL, HORIZONTAL)
    )
    if inter_satd and min(guesses) * 16 < inter_satd * speed.intra_margin:
        rate = Neighbours.of(fc.grid, column, row).motion_rate(vectors)
        block.cost = min(max(cost + rate, 1), 1 << 30)
