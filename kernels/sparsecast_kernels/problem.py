"""A dictionary prepared for the plain solvers; see common/problem.h."""

from dataclasses import dataclass

import numpy as np

from .layout import Array
from .memory import aligned

GROUP = 64
EXHAUSTED = np.float32(1e-6)
DEPENDENT = np.float32(1e-6)


@dataclass(frozen=True)
class Problem:
    atoms: Array
    """(groups, length, 64) float32 unit atoms, padded with zeros."""
    gram: Array
    """(padded, padded) float32."""
    sparsity: int
    planes: Array | None
    """MPGBP's float32 amplitudes, rising; None for OMP."""

    @classmethod
    def prepare(cls, unit_atoms: Array, sparsity: int, planes: Array | None) -> "Problem":
        count, length = unit_atoms.shape
        padded = np.zeros((-(-count // GROUP) * GROUP, length), np.float32)
        padded[:count] = unit_atoms
        atoms = aligned((len(padded) // GROUP, length, GROUP), np.float32)
        atoms[...] = padded.reshape(-1, GROUP, length).transpose(0, 2, 1)
        gram = aligned((len(padded), len(padded)), np.float32)
        precise = padded.astype(np.float64)
        gram[...] = precise @ precise.T
        return cls(atoms, gram, sparsity, planes)
