"""A dictionary in the forms that the kernels read."""

import ctypes as c
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .layout import ATOMS, BANK_CLASSES, CONTEXTS, KINDS, MAX_BANKS, SYMBOLS, Array
from .library import kernels
from .memory import address, aligned, aligned_copy
from .records import DECODER_TABLES, Address, FrameContext


class SearchTables(NamedTuple):
    """What only an encoder reads. FrameContext in common/types.h explains each."""

    spectra: Array
    grams: Array
    rates: Array
    atom_rates: Array
    typical_rates: Array
    bank_order: Array


class Tables:
    """Every stream that uses the dictionary shares them.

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
        lacking = len(KINDS) - len(bank_counts)  # in an older dictionary
        self.bank_counts = bank_counts + (0,) * lacking
        self.first_banks = tuple(sum(bank_counts[:kind]) for kind in range(len(KINDS)))
        self.atoms = aligned_copy(atoms, np.int16)
        # Contexts that an older dictionary lacks start with every symbol equally likely.
        self.cdfs = aligned_copy(np.tile(np.arange(SYMBOLS) * 4096, (CONTEXTS, 1)), np.uint16)
        self.cdfs[: len(cdfs)] = cdfs
        self.filters = aligned_copy(filters, np.int16)
        self.stored_atom_rates = aligned((len(KINDS), *atom_rates.shape[1:]), np.uint8)
        self.stored_atom_rates[: len(atom_rates)] = atom_rates

    def attach(self, fc: FrameContext, locate: Address = address, search: bool = True) -> None:
        """Points a frame context at the tables. A decoder needs none of those for `search`."""
        fc.first_bank = self.first_banks
        fc.bank_count = self.bank_counts
        for name in DECODER_TABLES:
            setattr(fc, name, locate(getattr(self, name)))
        for name, table in self.search._asdict().items() if search else ():
            setattr(fc, name, locate(table))

    @cached_property
    def search(self) -> SearchTables:
        banks = len(self.atoms)
        tables = SearchTables(
            aligned((banks, ATOMS // 2, ATOMS, 2), np.int16),
            aligned((banks, ATOMS, ATOMS), np.float32),
            aligned(self.cdfs.shape, np.uint8),
            aligned(self.stored_atom_rates.shape, np.float32),
            aligned((len(KINDS), 2, ATOMS), np.int16),
            aligned((len(KINDS), BANK_CLASSES, MAX_BANKS), np.uint8),
        )
        fc = FrameContext(**{name: address(table) for name, table in tables._asdict().items()})
        self.attach(fc, search=False)
        kernels().sc_prepare_tables(c.addressof(fc), address(self.stored_atom_rates))
        return tables

    @cached_property
    def atom_spectra(self) -> Array:
        """(banks, atoms, frequencies) as whole float64 numbers."""
        by_atom = self.search.spectra.transpose(0, 2, 1, 3)
        return by_atom.reshape(-1, ATOMS, ATOMS).astype(np.float64)
