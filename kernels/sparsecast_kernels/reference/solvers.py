"""Plain OMP and MPGBP in float32, with every sum in the native kernels' order."""

from typing import Any

import numpy as np

from ..layout import Array
from ..problem import DEPENDENT, EXHAUSTED, Problem


def fused(a: Any, b: Any, c: Any) -> Any:
    """Returns a * b + c, rounded once to float32. `fused` in cpu/solvers.cpp explains how."""
    product = np.multiply(a, b, dtype=np.float64)
    total = np.asarray(product + c)
    part = total - product
    error = (product - (total - part)) + (c - part)
    odd = (total.view(np.int64) - (error * total < 0)) | (error != 0)
    return odd.view(np.float64).astype(np.float32)


def _omp(problem: Problem, correlations: Array, indices: Array, values: Array) -> None:
    """Runs batch OMP by an LDLᵀ update of the Gram matrix, and back substitution."""
    floor = np.abs(correlations).max() * EXHAUSTED
    directions: list[Array] = []
    inverses: list[np.float32] = []
    for count in range(problem.sparsity):
        atom = np.argmax(np.abs(correlations))
        direction = problem.gram[atom]
        for earlier, inverse in zip(directions, inverses, strict=True):
            direction = fused(earlier, -earlier[atom] * inverse, direction)
        if not abs(correlations[atom]) > floor or direction[atom] < DEPENDENT:
            break
        indices[count] = atom
        values[count] = correlations[atom]
        directions.append(direction)
        inverses.append(np.float32(1) / direction[atom])
        correlations = fused(direction, -values[count] * inverses[-1], correlations)
    for t in reversed(range(len(directions))):
        for u in reversed(range(t + 1, len(directions))):
            values[t] = fused(directions[t][indices[u]], -values[u], values[t])
        values[t] *= inverses[t]


def _mpgbp(problem: Problem, correlations: Array, indices: Array, values: Array) -> None:
    assert problem.planes is not None
    floor = np.abs(correlations).max() * EXHAUSTED
    for count in range(problem.sparsity):
        atom = np.argmax(np.abs(correlations))
        plane = np.searchsorted(problem.planes, abs(correlations[atom]), side="right") - 1
        if not abs(correlations[atom]) > floor or plane < 0:
            break
        indices[count] = atom
        values[count] = np.copysign(problem.planes[plane], correlations[atom])
        correlations = fused(problem.gram[atom], -values[count], correlations)


def solve(problem: Problem, signals: Array) -> tuple[Array, Array]:
    correlations = np.zeros((len(signals), len(problem.gram)), np.float32)
    for sample, atoms in zip(signals.T, np.hstack(list(problem.atoms)), strict=True):
        correlations = fused(sample[:, None], atoms, correlations)
    indices = np.full((len(signals), problem.sparsity), -1, np.int32)
    values = np.zeros(indices.shape, np.float32)
    for signal in zip(correlations, indices, values, strict=True):
        (_omp if problem.planes is None else _mpgbp)(problem, *signal)
    return indices, values
