"""Rate-aware sparse coding of one patch; the twin of common/pursuit.h, rounding for rounding."""

import numpy as np

from ..bases import SCAN, rounded_shift
from ..contexts import (
    BANK_CONTEXTS,
    COUNT_CONTEXTS,
    NUMBER_BITS,
    SIZE_CLASS,
    bank_context,
    least_count,
    number_symbol,
    term_symbols,
)
from ..layout import (
    ATOMS,
    BIT,
    CHROMA,
    INTER_LARGE,
    MAX_ATOMS,
    SOLVERS,
    Array,
    FrameParams,
    Quantiser,
)
from ..tables import Tables
from .block import SparseCode
from .estimates import correlation_costs

f32 = np.float32

# common/pursuit.h gives the reasons for these.
MPGBP_STEPS = 256
MAX_LEVEL = 8191
ROUNDING = f32(0.44)
INDEPENDENT = f32(0.05)
ATOM_PENALTY = 5
TYPICAL_NEIGHBOURS = 3
PLANES = np.rint(0.56 ** -np.arange(16.0)).astype(f32)

Fit = tuple[Array, int]
"""64 levels, and the cost of their distortion."""


def error_cost(quantiser: Quantiser, squared_error: int) -> int:
    return int(f32(squared_error) * f32(quantiser.inverse_lambda))


def _best_positive(scores: Array) -> int:
    key = int(((scores.view(np.int32) | 63) ^ np.arange(ATOMS)).max())
    return -1 if key < ATOMS else ~key & 63


def fit_orthonormal(correlations: Array, dead_zones: Array, weight: f32) -> Fit:
    """Applies dead-zone quantisation of DCT coefficients."""
    size = np.abs(correlations)
    levels = np.where(size > dead_zones, np.maximum(np.trunc(size + ROUNDING), 1), 0)
    error = size - levels
    return np.copysign(levels, correlations)[SCAN], int((error * error * weight).astype(int).sum())


def fit_omp(gram: Array, correlations: Array, dead_zones: Array, weight: f32) -> Fit:
    """Runs batch OMP by an LDLᵀ update of the Gram matrix, then Babai rounding from the last."""
    chosen: list[tuple[int, Array, f32, f32]] = []
    while (
        len(chosen) < MAX_ATOMS and (atom := _best_positive(np.abs(correlations) - dead_zones)) >= 0
    ):
        direction = gram[atom]
        for _, earlier, inverse, _ in chosen:
            direction = direction - earlier * (earlier[atom] * inverse)
        if direction[atom] < INDEPENDENT:
            break
        inverse = f32(1) / direction[atom]
        chosen.append((atom, direction, inverse, correlations[atom]))
        correlations = correlations - direction * (correlations[atom] * inverse)

    levels = np.zeros(ATOMS)
    change = f32(0)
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


def fit_mpgbp(gram: Array, correlations: Array, dead_zones: Array, weight: f32) -> Fit:
    """Runs matching pursuit with generalised bit planes, which add up to each atom's level."""
    levels = np.zeros(ATOMS, f32)
    change = f32(0)
    for _ in range(MPGBP_STEPS):
        thresholds = np.where(levels != 0, f32(1) - ROUNDING - dead_zones, 0) + dead_zones
        atom = _best_positive(np.abs(correlations) - thresholds)
        if atom < 0:
            break
        plane = np.searchsorted(PLANES[1:], abs(correlations[atom]) + ROUNDING, side="right")
        amount = np.copysign(PLANES[plane], correlations[atom])
        change = change + amount * (amount * gram[atom, atom] - f32(2) * correlations[atom])
        correlations = correlations - gram[atom] * amount
        levels[atom] += amount
    return levels.clip(-MAX_LEVEL, MAX_LEVEL), int(change * weight)


class Pursuit:
    """Codes the patches of one kind in one frame."""

    def __init__(self, tables: Tables, params: FrameParams, kind: int) -> None:
        self.tables = tables
        self.speed = params.speed
        self.kind = kind
        self.quantiser = params.chroma if kind == CHROMA else params.luma

    def likely_count(self, correlations: Array) -> int:
        return int(np.count_nonzero(np.abs(correlations) > self.quantiser.step * 3 >> 4))

    def energy_cost(self, coefficients: Array) -> int:
        return error_cost(self.quantiser, int(coefficients @ coefficients)) >> 6

    def estimate_cost(self, bank: int, correlations: Array) -> int:
        """Returns what these correlations would cost if the atoms were orthogonal."""
        rates = self.tables.search.typical_rates[self.kind, min(bank, 1)]
        return correlation_costs(correlations, rates, self.quantiser)

    def _number_rate(self, context: Array | int, value: Array | int) -> int:
        symbol = number_symbol(value)
        return int(np.sum(self.tables.search.rates[context, symbol] + BIT * NUMBER_BITS[symbol]))

    def count_rate(self, count: int) -> int:
        count -= least_count(self.kind)
        context = COUNT_CONTEXTS[self.kind] + TYPICAL_NEIGHBOURS
        return self._number_rate(context, count) if count >= 0 else 0

    def _code_rate(self, mode: int, bank: int, levels: Array) -> int:
        count = int(np.count_nonzero(levels))
        _, contexts, numbers = term_symbols(self.kind, np.array([bank]), levels[None])
        rate = self.count_rate(count) + count * BIT + self._number_rate(contexts, numbers)
        if self.tables.bank_counts[self.kind] > 1:
            rate += int(self.tables.search.rates[bank_context(self.kind, mode, count), bank])
        return rate

    def _rank_banks(self, coefficients: Array, mode: int) -> list[tuple[int, int, Array]]:
        """Returns the banks worth a pursuit, the most promising first, with their correlations."""
        tables = self.tables
        expected = self.likely_count(coefficients)
        context = bank_context(self.kind, mode, max(expected, 1))
        is_smooth = self.kind == INTER_LARGE or self.kind >= CHROMA
        count = (self.speed.banks + 1) // 2 if is_smooth else self.speed.banks
        gain = self.energy_cost(coefficients) - self.estimate_cost(0, coefficients)
        is_worth_learned = expected <= MAX_ATOMS and gain >= self.speed.learned_gain
        count = min(count, tables.bank_counts[self.kind]) if is_worth_learned else 1
        ranked = []
        for bank in tables.search.bank_order[
            self.kind, context - BANK_CONTEXTS[self.kind], :count
        ].tolist():
            correlations = coefficients
            if bank:
                exact = tables.atom_spectra[tables.first_banks[self.kind] + bank] @ coefficients
                correlations = rounded_shift(exact.astype(np.int64), 12).clip(-32767, 32767)
            estimate = self.estimate_cost(bank, correlations) + int(
                tables.search.rates[context, bank]
            )
            ranked.append((estimate, bank, correlations))
        ranked.sort(key=lambda entry: entry[0])
        limit = ranked[0][0] + self.speed.pursuit_margin
        return [entry for entry in ranked[: self.speed.pursuits] if entry[0] <= limit]

    def pursue(self, coefficients: Array, mode: int) -> tuple[int, SparseCode]:
        """Returns the cheapest description of a patch's coefficients, and its cost."""
        weight = f32(self.quantiser.weight)
        slope = f32(self.quantiser.slope)
        skip_cost = self.energy_cost(coefficients)
        best = skip_cost + self.count_rate(0)
        code = SparseCode()
        for _, bank, exact in self._rank_banks(coefficients, mode):
            correlations = exact.astype(f32) * f32(self.quantiser.scale)
            density = SIZE_CLASS[max(self.likely_count(exact) - 1, 0)]
            rates = self.tables.search.atom_rates[self.kind, min(bank, 1), density]
            dead_zones = (rates + f32(ATOM_PENALTY)) * slope + f32(0.5)
            if bank:
                solve = fit_omp if SOLVERS[self.speed.solver] == "omp" else fit_mpgbp
                gram = self.tables.search.grams[self.tables.first_banks[self.kind] + bank]
                levels, cost = solve(gram, correlations, dead_zones, weight)
                cost += skip_cost
            else:
                levels, cost = fit_orthonormal(correlations, dead_zones, weight)
            if levels.any() and (cost := cost + self._code_rate(mode, bank, levels)) < best:
                terms = tuple((int(atom), int(levels[atom])) for atom in np.flatnonzero(levels))
                best = cost
                code = SparseCode(bank, terms)
        return best, code
