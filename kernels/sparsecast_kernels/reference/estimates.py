"""Guesses at what a residual will cost; the twin of common/estimates.h, which explains them."""

import numpy as np

from ..bases import rounded_shift
from ..layout import Array, Quantiser

AC_KNEE = 1000
DC_KNEE = 15


def residual_cost(residual: Array, inverse_lambda: float) -> int:
    """Estimates it from the energies of each 8x8 patch of a square."""
    count = len(residual) // 8
    patches = residual.reshape(count, 8, count, 8)
    means = patches.sum(axis=(1, 3)) ** 2 >> 6
    cost = 0
    for energy, knee in (((patches**2).sum(axis=(1, 3)) - means, AC_KNEE), (means, DC_KNEE)):
        squares = (energy.astype(np.float32) * np.float32(inverse_lambda) + knee) * (4 * knee)
        cost += int((np.sqrt(squares).astype(int) - 2 * knee).sum())
    return cost


def correlation_costs(correlations: Array, atom_rates: Array, quantiser: Quantiser) -> int:
    size = rounded_shift(4 * np.minimum(np.abs(correlations), 8191) * quantiser.sixteenths, 15)
    small = np.minimum(size, 127)
    dropped = rounded_shift(small * small * quantiser.weight_q15, 15)
    level_rate = np.minimum(2 * np.maximum(small - 16, 0), size // 2 + 64).clip(max=280)
    return int(np.minimum(dropped, atom_rates + level_rate).sum())
