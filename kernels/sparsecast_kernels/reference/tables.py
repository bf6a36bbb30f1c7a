"""The tables that only an encoder reads; the twin of driver/tables.cpp."""

import numpy as np

from ..bases import SCAN, atom_spectra
from ..contexts import BANK_CONTEXTS
from ..layout import ATOM_UNIT, ATOMS, BANK_CLASSES, BIT, MAX_BANKS, Array
from ..tables import SearchTables, Tables

TYPICAL_DENSITY = 2
MAX_TYPICAL_RATE = 220


def _bank_order(rates: Array, bank_counts: tuple[int, ...]) -> Array:
    rates = rates[np.add.outer(BANK_CONTEXTS, np.arange(BANK_CLASSES))]
    rates = np.where(np.arange(MAX_BANKS) >= np.reshape(bank_counts, (-1, 1, 1)), 256, rates)
    rates[..., 0] = -1
    return np.argsort(rates, kind="stable")


def prepare_tables(tables: Tables) -> SearchTables:
    spectra = atom_spectra(tables.atoms)
    pairs = spectra.reshape(-1, ATOMS, ATOMS // 2, 2).transpose(0, 2, 1, 3)
    grams = (spectra @ spectra.transpose(0, 2, 1) / ATOM_UNIT**2).astype(np.float32)
    widths: Array = np.diff(tables.cdfs.astype(np.int64), append=65536) + 1
    rates = np.rint(BIT * np.log2(65536 / widths)).clip(0, 255)
    atom_rates = tables.stored_atom_rates * (BIT / 8)
    atom_rates[:, 0][..., SCAN] = atom_rates[:, 0].copy()
    typical = np.minimum(atom_rates[:, :, TYPICAL_DENSITY] + BIT, MAX_TYPICAL_RATE)
    order = _bank_order(rates, tables.bank_counts)
    return SearchTables(pairs, grams, rates, atom_rates, typical, order)
