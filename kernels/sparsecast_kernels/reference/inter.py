"""Codes one block from the reference picture; the twin of common/inter.h and settle_block."""

from typing import NamedTuple

from ..layout import CHROMA, INTER_LARGE, INTER_SMALL, PATCHES, Plan, Planes
from .block import Block, Code, Grid
from .edge import HORIZONTAL, PLANAR, VERTICAL, load_edge, predict_intra
from .motion import Tile, Vector, load_tile, patch_of, predict_block, satd, store_tile
from .pursuit import Pursuit
from .residual import NEVER, Residual
from .search import Neighbours

LARGE_HANDICAP, CODED_PRICE = 40, 104


class Job(NamedTuple):
    plan: Plan
    pursuits: list[Pursuit]
    """One per patch kind."""
    source: Planes
    reference: Planes
    picture: Planes
    grid: Grid
    slice_rows: int


def _residuals(job: Job, source: Tile, prediction: Tile) -> list[Residual]:
    return [
        Residual(
            job.pursuits[INTER_SMALL if p < 4 else CHROMA],
            patch_of(source, p),
            patch_of(prediction, p),
        )
        for p in range(PATCHES)
    ]


def settle_block(job: Job, column: int, row: int) -> None:
    block, near = job.grid[row][column], Neighbours.of(job.grid, column, row)
    source = load_tile(job.source, column, row)

    def cost(vectors: list[Vector]) -> int:
        parts = _residuals(job, source, predict_block(job.reference, vectors, column, row))
        return sum(part.estimate() for part in parts) + near.motion_price(vectors)

    price = near.motion_price(block.vectors)
    others = [
        [v] * 4 for v in dict.fromkeys(near) if near.price(v) <= price and [v] * 4 != block.vectors
    ]
    if others:
        block.vectors = min([block.vectors, *others], key=cost)


def _code_luma(job: Job, whole: Residual, parts: list[Residual]) -> tuple[int, list[Code]]:
    """The cost, and one code, four or none."""
    if not whole.loud:
        return whole.nothing, []
    lead = sum(part.estimate() for part in parts) - whole.estimate() - LARGE_HANDICAP
    any_loud, margin = any(part.loud for part in parts), job.plan.effort.both_layouts
    cost, codes = NEVER, []
    if not any_loud or lead >= -margin:
        cost, code = whole.code()
        codes = [code]
    if any_loud and lead < margin:
        costs, small = zip(*(part.code() for part in parts), strict=True)
        if sum(costs) < cost:
            cost, codes = sum(costs), list(small)
    return (cost, codes) if cost < whole.nothing else (whole.nothing, [])


def code_inter_block(job: Job, column: int, row: int) -> None:
    vectors, effort = job.grid[row][column].vectors, job.plan.effort
    block = job.grid[row][column] = Block(vectors, split=len(set(vectors)) > 1)
    source = load_tile(job.source, column, row)
    tile = predict_block(job.reference, vectors, column, row)
    whole, parts = (
        Residual(job.pursuits[INTER_LARGE], source[0], tile[0]),
        _residuals(job, source, tile),
    )
    nothing = whole.nothing + parts[4].nothing + parts[5].nothing
    cost, luma = _code_luma(job, whole, parts[:4])
    (u_cost, u), (v_cost, v) = parts[4].code_chroma(), parts[5].code_chroma()
    cost += u_cost + v_cost + CODED_PRICE

    mismatch = satd(source[0] - tile[0]) if nothing - cost > effort.intra_floor else 0
    if cost < nothing:
        block.codes = [*luma, *[Code()] * (4 - len(luma)), u, v]
        block.large = len(luma) == 1 and bool(luma[0].terms)
        for patch, code in enumerate(block.codes):
            (whole if block.large and not patch else parts[patch]).apply(code)
    store_tile(job.picture, column, row, tile)

    edge = load_edge(job.source[0], column, row, 16, job.slice_rows)
    guesses = (
        satd(source[0] - predict_intra(edge, mode)) for mode in (PLANAR, VERTICAL, HORIZONTAL)
    )
    if mismatch and min(guesses) * 16 < mismatch * effort.intra_margin:
        price = Neighbours.of(job.grid, column, row).motion_price(vectors)
        block.cost = min(max(cost + price, 1), 1 << 30)
