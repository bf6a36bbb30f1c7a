"""From symbol counts to a dictionary's probability tables and atom rates."""

import numpy as np

from sparsecast_kernels import layout
from sparsecast_kernels.backend import Codes
from sparsecast_kernels.contexts import SIZE_CLASS, bank_context, number_symbol, term_symbols
from sparsecast_kernels.layout import ATOMS, CONTEXTS, DENSITIES, SYMBOLS, Array

# Contexts that code the same field; a rare one leans on the others of its family.
_FAMILIES = sorted(
    {
        *(value for name, value in vars(layout).items() if name.endswith("_CONTEXT")),
        *range(layout.LAYOUT_CONTEXT, layout.LUMA_MODE_CONTEXT, 27),
        *range(layout.COUNT_CONTEXT, layout.BANK_CONTEXT, 10),
        *range(layout.BANK_CONTEXT, layout.GAP_CONTEXT, 16),
        *range(layout.GAP_CONTEXT, layout.LEVEL_CONTEXT, 8),
        *range(layout.LEVEL_CONTEXT, layout.STEP_CONTEXT, 16),
        *range(layout.COARSE_GAP_CONTEXT, layout.COARSE_LEVEL_CONTEXT, 8),
        *range(layout.COARSE_LEVEL_CONTEXT, layout.COARSE_CODED_CONTEXT, 16),
        *range(layout.RESIDUAL_CONTEXT, layout.MOTION_CONTEXT, 30),
        *range(layout.MOTION_CONTEXT, layout.NODE_DELTA_CONTEXT, 36),
    }
)
_FAMILY_WEIGHT = 8  # pseudo-counts from the family's pooled distribution
_PRIOR_WEIGHT = 200  # pseudo-counts from the dictionary that is being refined
_SIGN_AND_LEVEL_BITS = 2  # what an atom costs besides its position


def fit_cdfs(histogram: Array, prior: Array | None = None) -> Array:
    """Returns cumulative tables for (contexts, 16) counts, leaning on `prior` tables if given."""
    counts = histogram.astype(np.float64)
    if prior is None:
        for family in np.split(counts, _FAMILIES[1:]):
            pooled = family.sum(axis=0) + 0.05
            family += _FAMILY_WEIGHT * pooled / pooled.sum()
    else:
        widths: Array = np.diff(prior.astype(np.int64), append=65536)
        counts += _PRIOR_WEIGHT * widths / 65536
    below = (counts.cumsum(axis=1) - counts) / counts.sum(axis=1, keepdims=True)
    return np.asarray(np.maximum.accumulate(np.rint(below * 4096).clip(0, 4095), 1) * 16, np.uint16)


def code_histogram(kind: int, codes: Codes, modes: Array) -> Array:
    """Counts the bank, gap and level symbols of these codes."""
    counts = np.count_nonzero(codes.levels, axis=1)
    _, contexts, numbers = term_symbols(kind, codes.banks, codes.levels)
    coded = counts > 0
    banks = bank_context(kind, modes[coded].astype(np.int64), counts[coded])
    cells = contexts * SYMBOLS + number_symbol(numbers), banks * SYMBOLS + codes.banks[coded]
    return np.bincount(np.concatenate(cells), minlength=CONTEXTS * SYMBOLS).reshape(-1, SYMBOLS)


def fit_atom_rates(codes: Codes, prior: Array) -> Array:
    """Fits one kind's (2, densities, 64) rates: the odds against each atom, in eighths of a bit."""
    used = codes.levels != 0
    counts = used.sum(axis=1)
    group = np.where(counts, (codes.banks > 0) * DENSITIES + SIZE_CLASS[counts - 1], -1)
    chance = 1 / (1 + 2 ** (prior.reshape(-1, ATOMS) / 8 - _SIGN_AND_LEVEL_BITS))
    for index, before in enumerate(chance):
        members = used[group == index]
        before[:] = (members.sum(axis=0) + 50 * before) / (len(members) + 50)
    bits = np.log2((1 - chance) / chance) + _SIGN_AND_LEVEL_BITS
    return np.asarray(np.rint(8 * bits.clip(0.5, 16)).reshape(prior.shape), np.uint8)


def untrained_atom_rates() -> Array:
    bits = 3 + 1.2 * np.log2(1 + np.arange(ATOMS)) - 0.6 * np.arange(DENSITIES)[:, None]
    return np.broadcast_to(8 * bits.clip(1), (len(layout.KINDS), 2, DENSITIES, ATOMS))
