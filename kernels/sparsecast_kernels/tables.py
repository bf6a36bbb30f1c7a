"""A dictionary in the forms that the kernels read."""

from functools import cached_property

import numpy as np

from .bases import SCAN, atom_spectra
from .layout import (
    ATOM_UNIT,
    ATOMS,
    BANK_CONTEXT,
    BIT,
    CONTEXTS,
    GAP_CONTEXT,
    MAX_BANKS,
    SYMBOLS,
    Array,
)
from .memory import aligned_copy

_TYPICAL_DENSITY = 2  # three atoms in a patch
_HIGHEST_TYPICAL_RATE = 220  # with which a patch's estimate fits 16 bits


class Tables:
    """Shared by every stream that uses the dictionary. A decoder never builds the lazy ones.

    Args:
        bank_counts: Banks per patch kind.
        atoms: (banks, 64, 64) int16, kind after kind.
        cdfs: (contexts, 16) uint16.
        atom_rates: (kinds, 2, densities, 64) uint8, in eighths of a bit; the second axis is
            bank 0, then the learned banks.
        filters: The loop filter's (groups, classes, taps), over TAP_UNIT.
    """

    def __init__(
        self,
        bank_counts: tuple[int, ...],
        atoms: Array,
        cdfs: Array,
        atom_rates: Array,
        filters: Array,
    ) -> None:
        self.bank_counts = bank_counts
        self.first_banks = tuple(sum(bank_counts[:kind]) for kind in range(len(bank_counts)))
        self.atoms = aligned_copy(atoms, np.int16)
        # Contexts that an older dictionary lacks start with every symbol equally likely.
        self.cdfs = aligned_copy(np.tile(np.arange(SYMBOLS) * 4096, (CONTEXTS, 1)), np.uint16)
        self.cdfs[: len(cdfs)] = cdfs
        self.filters = aligned_copy(filters, np.int16)
        self._atom_rates = atom_rates

    @cached_property
    def atom_spectra(self) -> Array:
        """(banks, atoms, frequencies) as whole float64 numbers."""
        return atom_spectra(self.atoms).astype(np.float64)

    @cached_property
    def spectra(self) -> Array:
        """The same as int16, laid out for multiplying pairs of frequencies."""
        pairs = self.atom_spectra.reshape(-1, ATOMS, ATOMS // 2, 2)
        return aligned_copy(pairs.transpose(0, 2, 1, 3), np.int16)

    @cached_property
    def grams(self) -> Array:
        spectra = self.atom_spectra
        return aligned_copy(spectra @ spectra.transpose(0, 2, 1) / ATOM_UNIT**2, np.float32)

    @cached_property
    def rates(self) -> Array:
        """(contexts, 16) uint8, in sixteenths of a bit."""
        widths: Array = np.diff(self.cdfs.astype(np.int64), append=65536) + 1
        return aligned_copy(np.rint(BIT * np.log2(65536 / widths)).clip(0, 255), np.uint8)

    @cached_property
    def atom_rates(self) -> Array:
        """float32 sixteenths of a bit, with bank 0's in raster order of frequency."""
        rates = aligned_copy(self._atom_rates * (BIT / 8), np.float32)
        rates[:, 0][..., SCAN] = rates[:, 0].copy()
        return rates

    @cached_property
    def typical_rates(self) -> Array:
        """(kinds, 2, 64) int16, for estimates. They include a bit for the rounding error."""
        rates = self.atom_rates[:, :, _TYPICAL_DENSITY] + BIT
        return aligned_copy(np.minimum(rates, _HIGHEST_TYPICAL_RATE), np.int16)

    @cached_property
    def bank_order(self) -> Array:
        """(bank contexts, 16) uint8: bank 0, then the others from the cheapest."""
        rates = self.rates[BANK_CONTEXT:GAP_CONTEXT].astype(np.int64)
        rates[np.arange(MAX_BANKS) >= np.repeat(self.bank_counts, 16)[:, None]] = 256
        rates[:, 0] = -1
        return aligned_copy(np.argsort(rates, axis=1, kind="stable"), np.uint8)
