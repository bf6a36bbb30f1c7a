"""Codes one block from its decoded neighbours; the twin of common/intra.h."""

from collections.abc import Callable

import numpy as np

from ..formats import tile_of
from ..layout import CHROMA, CHROMA_MODE_CONTEXT, INTRA_LARGE, INTRA_SMALL, LUMA_MODE_CONTEXT, Array
from .block import Block, SparseCode
from .context import BlockContext, FrameContext
from .estimates import residual_cost
from .intra_prediction import (
    DC,
    HORIZONTAL,
    MODES,
    PLANAR,
    VERTICAL,
    load_edge,
    predict_intra,
    quarter_edge,
)
from .motion import BlockSamples, load_block, patch_of, store_block
from .pursuit import Pursuit
from .residual import MAX_COST, Residual

# common/intra.h gives the reasons for these.
INTRA_RATE = 72
QUARTERS_RATE = 80


def _guess(pursuit: Pursuit, source: Array, edge: Array, mode: int) -> int:
    return residual_cost(source - predict_intra(edge, mode), pursuit.quantiser.inverse_lambda)


class _Area:
    """A luma area, with its modes ranked by estimated cost."""

    def __init__(self, bc: BlockContext, source: Array, edge: Array, pair: int) -> None:
        self._pursuit = bc.pursuits[INTRA_LARGE if len(source) == 16 else INTRA_SMALL]
        self._source = source
        self._edge = edge
        self._trials = bc.params.speed.intra_trials
        self._rates: list[int] = self._pursuit.tables.search.rates[
            LUMA_MODE_CONTEXT + pair
        ].tolist()
        modes = {PLANAR, VERTICAL, HORIZONTAL, *divmod(pair, MODES)}
        modes |= set(range(MODES) if self._trials > 1 else (3, 8, 10) if self._trials else ())
        self.ranking = self._rank(modes)
        if self._trials:
            beside = {self.ranking[0][1] - 1, self.ranking[0][1] + 1} & set(range(MODES))
            self.ranking = sorted(self.ranking + self._rank(beside - modes))

    def residual(self, mode: int) -> Residual:
        return Residual(self._pursuit, self._source, predict_intra(self._edge, mode))

    def _rank(self, modes: set[int]) -> list[tuple[int, int]]:
        def cost(mode: int) -> int:
            return _guess(self._pursuit, self._source, self._edge, mode) + self._rates[mode]

        return sorted((cost(mode), mode) for mode in modes)

    def code(self) -> tuple[int, int, SparseCode, Array]:
        """Returns the best cost, mode and code, and the decoded pixels."""
        results = []
        for _, mode in self.ranking[: 2 if self._trials > 2 else 1]:
            residual = self.residual(mode)
            cost, code = residual.code(mode)
            results.append((cost + self._rates[mode], mode, code, residual.apply(code)))
        return min(results, key=lambda result: result[0])


def _code_quarters(
    bc: BlockContext, source: BlockSamples, outer: Array, block: Block, pair: Callable[[int], int]
) -> tuple[int, Array]:
    cost = QUARTERS_RATE
    luma = np.zeros((16, 16), np.int64)
    for quarter in range(4):
        area = _Area(
            bc, patch_of(source, quarter), quarter_edge(outer, luma, quarter), pair(quarter)
        )
        part, block.modes[quarter], block.codes[quarter], pixels = area.code()
        patch_of((luma, luma, luma), quarter)[:] = pixels
        cost += part
    return cost, luma


def _code_chroma(bc: BlockContext, source: BlockSamples, block: Block) -> tuple[int, Array, Array]:
    pursuit = bc.pursuits[CHROMA]
    trials = bc.params.speed.intra_trials
    edges = [load_edge(plane, *bc.place, 8, bc.fc.geometry) for plane in bc.fc.recon[1:]]
    rates = pursuit.tables.search.rates[CHROMA_MODE_CONTEXT + block.modes[0]].tolist()

    pairs = list(zip(source[1:], edges, strict=True))

    def cost(mode: int) -> int:
        return int(rates[mode]) + sum(_guess(pursuit, *pair, mode) for pair in pairs)

    modes = {PLANAR, DC, block.modes[0]}
    modes |= set(range(MODES) if trials > 1 else (VERTICAL, HORIZONTAL) if trials else ())
    block.chroma_mode = mode = min(sorted(modes), key=cost)
    u, v = (Residual(pursuit, pixels, predict_intra(edge, mode)) for pixels, edge in pairs)
    (u_cost, block.codes[4]) = u.code_chroma()
    (v_cost, block.codes[5]) = v.code_chroma()
    return (
        rates[block.chroma_mode] + u_cost + v_cost,
        u.apply(block.codes[4]),
        v.apply(block.codes[5]),
    )


def code_intra_block(fc: FrameContext, column: int, row: int) -> None:
    bc = BlockContext(fc, column, row)
    stored = fc.grid[row][column]
    trials = fc.params.speed.intra_trials
    block = Block(stored.vectors, intra=True)
    left = fc.grid[row][column - 1] if column > tile_of(fc.geometry, column).start else None
    up = fc.grid[row - 1][column] if row % fc.geometry.slice_rows else None
    limit = MAX_COST if fc.params.key else stored.cost - INTRA_RATE
    source = load_block(fc.source, column, row)
    outer = load_edge(fc.recon[0], column, row, 16, fc.geometry)

    unsplit = _Area(bc, source[0], outer, block.mode_pair(left, up, 0))
    likeliest = unsplit.residual(unsplit.ranking[0][1])
    guess = likeliest.skip_cost - likeliest.saving()
    if guess - (guess >> (1 if trials > 1 else 3)) > limit:
        return
    cost, mode, code, luma = unsplit.code()
    if cost >= fc.params.speed.intra_split_cost:
        small, quarters = _code_quarters(
            bc, source, outer, block, lambda q: block.mode_pair(left, up, q)
        )
        if small < cost:
            cost = small
            luma = quarters
            block.split = True
    if not block.split:
        block.modes = [mode] * 4
        block.large = bool(code.terms)
        block.codes[:4] = code, SparseCode(), SparseCode(), SparseCode()
    chroma_cost, u, v = _code_chroma(bc, source, block)
    if cost + chroma_cost < limit:
        block.step_offset = bc.step_offset * any(block.counts)
        fc.grid[row][column] = block
        store_block(fc.recon, column, row, (luma, u, v))
        inter_error = 0 if fc.params.key else int(fc.stats[row, column]["inter_error"])
        bc.store_stats(source, inter_error, (luma, u, v))
