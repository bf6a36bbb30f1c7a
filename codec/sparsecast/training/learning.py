"""Online dictionary learning (Mairal et al., 2009) on the codec's own quantised codes."""

import numpy as np

from sparsecast_kernels import Backend
from sparsecast_kernels.backend import Codes
from sparsecast_kernels.bases import COSINES, DCT_BANK
from sparsecast_kernels.driver import frame_params, quantiser_with
from sparsecast_kernels.layout import (
    ATOM_UNIT,
    ATOMS,
    CONTEXTS,
    SYMBOLS,
    Array,
    FrameParams,
)

from ..dictionary import Dictionary
from .samples import STEP, Reservoir
from .statistics import code_histogram, fit_atom_rates, fit_cdfs

TO_SPECTRUM = np.kron(COSINES[8], COSINES[8]).T / 2**26
"""Multiplies 8x8 samples, on the right, into frequencies."""

_BATCH = 32768  # patches: about 32 for each atom of 16 banks
_MEMORY = 0.5  # the weight of earlier batches, whose codes are of older atoms
_STIFFNESS = 0.2  # the share of the way to an orthonormal bank at each step
_INERTIA = 40.0  # squared levels of prior for each atom, which keeps a rare one from overfitting
_GRAIN = 16  # atoms are rounded to this, which leaves them about 8 bits of precision


def integer_banks(learned: Array) -> Array:
    """Returns bank 0, then (banks, 64, 64) unit spectra as atoms, coarse enough to compress."""
    atoms = np.rint(learned @ TO_SPECTRUM.T * (ATOM_UNIT / _GRAIN)) * _GRAIN
    return np.concatenate([DCT_BANK[None], atoms.astype(np.int16)])


def unit(atoms: Array) -> Array:
    return np.asarray(atoms / np.linalg.norm(atoms, axis=-1, keepdims=True))


def _params(preset: str) -> FrameParams:
    params = frame_params(preset, "omp", 27, key=False)
    params.luma = params.chroma = quantiser_with(STEP, 16 * (STEP / 32) ** 2 / params.luma.weight)
    params.speed.pursuits = min(2, params.speed.pursuits)
    return params


class Learner:
    """Improves one patch kind's learned banks, a batch of samples at a time."""

    def __init__(self, backend: Backend, kind: int, samples: Reservoir, start: Dictionary) -> None:
        self._backend = backend
        self._kind = kind
        self._samples = samples
        self._atoms = unit(start.banks[kind][1:] @ TO_SPECTRUM)
        # The running sums of code times code and code times sample.
        self._codes, self._targets = np.zeros((2, *self._atoms.shape))
        self._usage = np.zeros(self._atoms.shape[:2])
        self._histogram = np.zeros((CONTEXTS, SYMBOLS))

    def step(self, dictionary: Dictionary, random: np.random.Generator, atoms: bool) -> Dictionary:
        """Returns `dictionary` with this kind's tables, and `atoms` too, fitted to a batch."""
        if not len(self._samples.modes):
            return dictionary
        batch = random.permutation(len(self._samples.modes))[:_BATCH]
        spectra = self._samples.spectra[batch]
        modes = self._samples.modes[batch]
        codes = self._pursue(dictionary, spectra, modes)
        for index in range(len(self._atoms) if atoms else 0):
            members = codes.banks == index + 1
            levels = codes.levels[members]
            self._update(index, levels.astype(np.float64), spectra[members] / (STEP / 4))
            codes.levels[members] = levels[:, self._sort(index)]
        return self._with_tables(dictionary, codes, modes)

    def _pursue(self, dictionary: Dictionary, spectra: Array, modes: Array) -> Codes:
        """A share is coded with few banks, so that the likeliest ones do well on their own."""
        parts = [
            self._backend.pursue(dictionary.tables, _params(preset), self._kind, *samples)
            for preset, *samples in zip(
                ("realtime", "quality"),
                np.split(spectra, [len(modes) // 4]),
                np.split(modes, [len(modes) // 4]),
                strict=True,
            )
        ]
        return Codes(*map(np.concatenate, zip(*parts, strict=True)))

    def _update(self, index: int, levels: Array, signals: Array) -> None:
        """Runs block coordinate descent on one bank, then a step of orthogonal Procrustes."""
        atoms = self._atoms[index]
        codes = self._codes[index]
        targets = self._targets[index]
        codes[:] = _MEMORY * codes + levels.T @ levels
        targets[:] = _MEMORY * targets + levels.T @ signals
        self._usage[index] = _MEMORY * self._usage[index] + np.count_nonzero(levels, axis=0)
        weights = np.diag(codes) + _INERTIA
        for atom in range(ATOMS):
            atoms[atom] = unit(atoms[atom] + (targets[atom] - codes[atom] @ atoms) / weights[atom])
        # A pull towards the nearest orthonormal bank keeps rare atoms from crowding common ones.
        left, _, right = np.linalg.svd(atoms * weights[:, None])
        atoms[:] = unit((1 - _STIFFNESS) * atoms + _STIFFNESS * left @ right)

    def _sort(self, index: int) -> Array:
        """Puts the most used atoms first, which makes their gaps short."""
        order = np.argsort(-self._usage[index], kind="stable")
        for state in (self._atoms, self._targets, self._usage):
            state[index] = state[index][order]
        self._codes[index] = self._codes[index][np.ix_(order, order)]
        return order

    def _with_tables(self, dictionary: Dictionary, codes: Codes, modes: Array) -> Dictionary:
        self._histogram = _MEMORY * self._histogram + code_histogram(self._kind, codes, modes)
        banks = list(dictionary.banks)
        rates = dictionary.atom_rates.copy()
        banks[self._kind] = integer_banks(self._atoms)
        rates[self._kind] = fit_atom_rates(codes, rates[self._kind])
        return Dictionary(
            banks, fit_cdfs(self._histogram, dictionary.cdfs), rates, dictionary.filters
        )
