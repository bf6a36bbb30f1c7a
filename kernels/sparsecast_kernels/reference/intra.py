"""Codes one block from its decoded neighbours; the twin of common/intra.h."""

from collections.abc import Callable

import numpy as np

from ..layout import CHROMA, CHROMA_MODE_CONTEXT, INTRA_LARGE, INTRA_SMALL, LUMA_MODE_CONTEXT, Array
from .block import Block, Code
from .edge import FLAT, HORIZONTAL, MODES, PLANAR, VERTICAL, load_edge, predict_intra, quarter_edge
from .inter import Job
from .motion import Tile, load_tile, patch_of, store_tile
from .residual import NEVER, Residual

INTRA_PRICE, QUARTERS_PRICE = 64, 32


class _Area:
    """A luma area, with its modes ranked by estimated cost."""

    def __init__(self, job: Job, source: Array, edge: Array, pair: int) -> None:
        self._pursuit = job.pursuits[INTRA_LARGE if len(source) == 16 else INTRA_SMALL]
        self._source, self._edge, self._trials = source, edge, job.plan.effort.intra_trials
        self._prices = self._pursuit.tables.prices[LUMA_MODE_CONTEXT + pair].tolist()
        modes = {PLANAR, VERTICAL, HORIZONTAL, *divmod(pair, MODES)}
        modes |= set(range(MODES) if self._trials > 1 else (3, 8, 10) if self._trials else ())
        self.ranking = self._rank(modes)
        if self._trials:
            beside = {self.ranking[0][1] - 1, self.ranking[0][1] + 1} & set(range(MODES))
            self.ranking = sorted(self.ranking + self._rank(beside - modes))

    def _residual(self, mode: int) -> Residual:
        return Residual(self._pursuit, self._source, predict_intra(self._edge, mode))

    def _rank(self, modes: set[int]) -> list[tuple[int, int]]:
        return sorted(
            (self._residual(mode).estimate() + self._prices[mode], mode) for mode in modes
        )

    def code(self) -> tuple[int, int, Code, Array]:
        """The best cost, mode and code, and the decoded pixels."""
        results = []
        for _, mode in self.ranking[: 2 if self._trials > 2 else 1]:
            residual = self._residual(mode)
            cost, code = residual.code(mode)
            results.append((cost + self._prices[mode], mode, code, residual.apply(code)))
        return min(results, key=lambda result: result[0])


def _code_quarters(
    job: Job, source: Tile, outer: Array, block: Block, pair: Callable[[int], int]
) -> tuple[int, Array]:
    cost, luma = QUARTERS_PRICE, np.zeros((16, 16), np.int64)
    for quarter in range(4):
        area = _Area(
            job, patch_of(source, quarter), quarter_edge(outer, luma, quarter), pair(quarter)
        )
        part, block.modes[quarter], block.codes[quarter], pixels = area.code()
        patch_of((luma, luma, luma), quarter)[:] = pixels
        cost += part
    return cost, luma


def _code_chroma(
    job: Job, source: Tile, block: Block, column: int, row: int
) -> tuple[int, Array, Array]:
    pursuit, trials = job.pursuits[CHROMA], job.plan.effort.intra_trials
    edges = [load_edge(plane, column, row, 8, job.slice_rows) for plane in job.picture[1:]]
    prices = pursuit.tables.prices[CHROMA_MODE_CONTEXT + block.modes[0]].tolist()

    def residuals(mode: int) -> list[Residual]:
        pairs = zip(source[1:], edges, strict=True)
        return [Residual(pursuit, pixels, predict_intra(edge, mode)) for pixels, edge in pairs]

    modes = {PLANAR, FLAT, block.modes[0]}
    modes |= set(range(MODES) if trials > 1 else (VERTICAL, HORIZONTAL) if trials else ())
    block.chroma_mode = min(
        sorted(modes), key=lambda m: sum(r.estimate() for r in residuals(m)) + prices[m]
    )
    u, v = residuals(block.chroma_mode)
    (u_cost, block.codes[4]), (v_cost, block.codes[5]) = u.code_chroma(), v.code_chroma()
    return (
        prices[block.chroma_mode] + u_cost + v_cost,
        u.apply(block.codes[4]),
        v.apply(block.codes[5]),
    )


def code_intra_block(job: Job, column: int, row: int) -> None:
    stored, trials = job.grid[row][column], job.plan.effort.intra_trials
    block = Block(stored.vectors, intra=True)
    left = job.grid[row][column - 1] if column else None
    up = job.grid[row - 1][column] if row % job.slice_rows else None
    limit = NEVER if job.plan.key else stored.cost - INTRA_PRICE
    source = load_tile(job.source, column, row)
    outer = load_edge(job.picture[0], column, row, 16, job.slice_rows)

    whole = _Area(job, source[0], outer, block.mode_pair(left, up, 0))
    guess = whole.ranking[0][0]
    if guess - (guess >> (1 if trials > 1 else 3)) > limit:
        return
    cost, mode, code, luma = whole.code()
    if code.terms or trials > 1:
        small, quarters = _code_quarters(
            job, source, outer, block, lambda q: block.mode_pair(left, up, q)
        )
        if small < cost:
            cost, luma, block.split = small, quarters, True
    if not block.split:
        block.modes, block.large = [mode] * 4, bool(code.terms)
        block.codes[:4] = code, Code(), Code(), Code()
    chroma_cost, u, v = _code_chroma(job, source, block, column, row)
    if cost + chroma_cost < limit:
        job.grid[row][column] = block
        store_tile(job.picture, column, row, (luma, u, v))
