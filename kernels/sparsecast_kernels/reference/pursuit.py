"""Rate-aware sparse coding of one patch; the twin of common/pursuit.h, rounding for rounding."""

import numpy as np

from ..bases import SCAN
from ..contexts import NUMBER_BITS, SIZE_CLASS, bank_context, number_symbol, term_symbols
from ..layout import (
    ATOMS,
    BIT,
    CHROMA,
    COUNT_CONTEXT,
    INTER_SMALL,
    INTRA_SMALL,
    SOLVERS,
    Array,
    Plan,
    Quantiser,
)
from ..layout import BANK_CONTEXT as FIRST_BANK_CONTEXT
from ..tables import Tables
from .block import Code

f32 = np.float32

DEPTH, MPGBP_STEPS, MAX_LEVEL = 24, 256, 8191
ROUNDING, INDEPENDENT = f32(0.42), f32(0.05)
OCTAVE_PRICE, ATOM_SURCHARGE = 44, 10
TYPICAL_DENSITY, TYPICAL_NEIGHBOURS = 2, 3
PLANES = np.rint(0.56 ** -np.arange(16.0)).astype(f32)

Fit = tuple[Array, int]
"""64 levels, and the cost of their distortion."""


def error_cost(quantiser: Quantiser, squared_error: int) -> int:
    return int(f32(squared_error) * f32(quantiser.error))


def _best_positive(scores: Array) -> int:
    key = int(((scores.view(np.int32) | 63) ^ np.arange(ATOMS)).max())
    return -1 if key < ATOMS else ~key & 63


def fit_orthonormal(correlations: Array, hurdles: Array, weight: f32) -> Fit:
    size = np.abs(correlations)
    levels = np.where(size > hurdles, np.maximum(np.trunc(size + ROUNDING), 1), 0)
    error = size - levels
    return np.copysign(levels, correlations)[SCAN], int((error * error * weight).astype(int).sum())


def fit_omp(gram: Array, correlations: Array, hurdles: Array, weight: f32) -> Fit:
    chosen: list[tuple[int, Array, f32, f32]] = []
    while len(chosen) < DEPTH and (atom := _best_positive(np.abs(correlations) - hurdles)) >= 0:
        direction = gram[atom]
        for _, earlier, inverse, _ in chosen:
            direction = direction - earlier * (earlier[atom] * inverse)
        if direction[atom] < INDEPENDENT:
            break
        inverse = f32(1) / direction[atom]
        chosen.append((atom, direction, inverse, correlations[atom]))
        correlations = correlations - direction * (correlations[atom] * inverse)

    levels, change = np.zeros(ATOMS), f32(0)
    rounded: list[tuple[int, f32]] = []
    for atom, direction, inverse, correlation in reversed(chosen):
        rest = correlation
        for later, level in rounded:
            rest = rest - direction[later] * level
        ideal = rest * inverse
        levels[atom] = np.copysign(int(min(abs(ideal) + ROUNDING, f32(MAX_LEVEL))), ideal)
        rounded.append((atom, f32(levels[atom])))
        miss = rest - f32(levels[atom]) * direction[atom]
        change = change + (miss * miss - correlation * correlation) * inverse
    return levels, int(change * weight)


def fit_mpgbp(gram: Array, correlations: Array, hurdles: Array, weight: f32) -> Fit:
    levels, change = np.zeros(ATOMS, f32), f32(0)
    for _ in range(MPGBP_STEPS):
        bar = np.where(levels != 0, f32(1) - ROUNDING - hurdles, 0) + hurdles
        atom = _best_positive(np.abs(correlations) - bar)
        if atom < 0:
            break
        plane = np.searchsorted(PLANES[1:], abs(correlations[atom]) + ROUNDING, side="right")
        amount = np.copysign(PLANES[plane], correlations[atom])
        change = change + amount * (amount * gram[atom, atom] - f32(2) * correlations[atom])
        correlations = correlations - gram[atom] * amount
        levels[atom] += amount
    return levels.clip(-MAX_LEVEL, MAX_LEVEL), int(change * weight)


def _likely_count(correlations: Array) -> int:
    return int(np.count_nonzero(np.abs(correlations) > 0.75))


class Pursuit:
    """Codes the patches of one kind under one plan."""

    def __init__(self, tables: Tables, plan: Plan, kind: int) -> None:
        self.tables, self.effort, self.kind = tables, plan.effort, kind
        self.quantiser = plan.chroma if kind == CHROMA else plan.luma

    def in_steps(self, spectrum: Array) -> Array:
        return spectrum.astype(f32) * f32(self.quantiser.scale)

    def rough_cost(self, bank: int, correlations: Array) -> int:
        """What these correlations would cost if the atoms were orthogonal."""
        size = np.abs(correlations)
        octaves = (np.maximum(size, 1).view(np.int32) - 0x3F800000).astype(f32)
        prices = self.tables.atom_prices[self.kind, min(bank, 1), TYPICAL_DENSITY]
        kept = prices + octaves * f32(OCTAVE_PRICE / 2**23) + f32(BIT)
        return int(np.minimum(size * size * f32(self.quantiser.weight), kept).astype(int).sum())

    def _number_price(self, context: Array | int, value: Array | int) -> int:
        symbol = number_symbol(value)
        return int(np.sum(self.tables.prices[context, symbol] + BIT * NUMBER_BITS[symbol]))

    def count_price(self, count: int) -> int:
        count -= self.kind not in (INTER_SMALL, INTRA_SMALL)
        context = COUNT_CONTEXT + self.kind * 10 + TYPICAL_NEIGHBOURS
        return self._number_price(context, count) if count >= 0 else 0

    def _code_price(self, mode: int, bank: int, levels: Array) -> int:
        count = int(np.count_nonzero(levels))
        _, contexts, numbers = term_symbols(self.kind, np.array([bank]), levels[None])
        price = self.count_price(count) + count * BIT + self._number_price(contexts, numbers)
        if self.tables.bank_counts[self.kind] > 1:
            price += int(self.tables.prices[bank_context(self.kind, mode, count), bank])
        return price

    def _rank_banks(self, spectrum: Array, mode: int, best: int) -> list[tuple[int, int, Array]]:
        """The banks worth a pursuit, the most promising first, with their correlations."""
        tables, correlations = self.tables, self.in_steps(spectrum)
        if not (np.abs(correlations) > f32(self.effort.gate)).any():
            return []
        expected = _likely_count(correlations)
        context = bank_context(self.kind, mode, max(expected, 1))
        count = (self.effort.banks + 1) // 2 if self.kind == CHROMA else self.effort.banks
        count = 1 if expected > DEPTH else min(count, tables.bank_counts[self.kind])
        ranked = []
        for bank in tables.bank_order[context - FIRST_BANK_CONTEXT, :count].tolist():
            if bank:
                exact = tables.atom_spectra[tables.first_banks[self.kind] + bank] @ spectrum
                correlations = exact.astype(f32) * (f32(self.quantiser.scale) / f32(4096))
            rough = self.rough_cost(bank, correlations) + int(tables.prices[context, bank])
            if not bank and rough + self.effort.least_gain > best:
                return []
            ranked.append((rough, bank, correlations))
        return sorted(ranked, key=lambda entry: entry[:2])[: self.effort.pursuits]

    def pursue(self, spectrum: Array, mode: int) -> tuple[int, Code]:
        """The cheapest description of a spectrum, and its cost."""
        weight, slope = f32(self.quantiser.weight), f32(self.quantiser.slope)
        nothing = error_cost(self.quantiser, int(spectrum @ spectrum)) >> 6
        best, code = nothing + self.count_price(0), Code()
        for _, bank, correlations in self._rank_banks(spectrum, mode, best):
            density = SIZE_CLASS[max(_likely_count(correlations) - 1, 0)]
            prices = self.tables.atom_prices[self.kind, min(bank, 1), density]
            hurdles = (prices + f32(ATOM_SURCHARGE)) * slope + f32(0.5)
            if bank:
                solve = fit_omp if SOLVERS[self.effort.solver] == "omp" else fit_mpgbp
                gram = self.tables.grams[self.tables.first_banks[self.kind] + bank]
                levels, cost = solve(gram, correlations, hurdles, weight)
                cost += nothing
            else:
                levels, cost = fit_orthonormal(correlations, hurdles, weight)
            if levels.any() and (cost := cost + self._code_price(mode, bank, levels)) < best:
                terms = tuple((int(atom), int(levels[atom])) for atom in np.flatnonzero(levels))
                best, code = cost, Code(bank, terms)
        return best, code
