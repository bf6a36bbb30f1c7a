"""`sparsecast.omp` beside SPAMS and scikit-learn, where they are installed."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

import sparsecast
from sparsecast_kernels.layout import Array

SHAPES = ((100_000, 64, 256, 8), (50_000, 192, 128, 8), (5_000, 256, 1024, 32))
"""Signals, their length, atoms and sparsity."""

_CHECKED = 1000  # scikit-learn solves only these, once

Solver = Callable[[Array, Array, int], Callable[[], Array]]
"""Solves, and returns what builds the first signals' dense codes outside the timing."""


def _solvers(backend: str) -> dict[str, Solver]:
    def ours(signals: Array, atoms: Array, sparsity: int) -> Callable[[], Array]:
        indices, values = sparsecast.omp(signals, atoms, sparsity, backend=backend)

        def dense() -> Array:
            codes = np.zeros((_CHECKED, len(atoms)))
            np.put_along_axis(codes, indices[:_CHECKED], values[:_CHECKED], axis=1)
            return codes

        return dense

    found: dict[str, Solver] = {"sparsecast": ours}
    with suppress(ImportError):
        import spams

        def by_spams(signals: Array, atoms: Array, sparsity: int) -> Callable[[], Array]:
            codes = spams.omp(signals.T, atoms.T, L=sparsity, numThreads=1)
            return lambda: codes[:, :_CHECKED].toarray().T

        found["SPAMS"] = by_spams
    with suppress(ImportError):
        from sklearn.linear_model import orthogonal_mp

        def by_sklearn(signals: Array, atoms: Array, sparsity: int) -> Callable[[], Array]:
            codes = orthogonal_mp(atoms.T, signals.T, n_nonzero_coefs=sparsity, precompute=True)
            return lambda: codes.T

        found["scikit-learn"] = by_sklearn
    return found


def compare(backend: str) -> list[dict[str, Any]]:
    """Solves Gaussian signals on unit atoms on one thread, the best of five runs taken in turn."""
    rows = []
    random = np.random.default_rng(0)
    solvers = _solvers(backend)
    for count, length, size, sparsity in SHAPES:
        signals, atoms = (random.standard_normal((n, length), np.float32) for n in (count, size))
        atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
        speeds = dict.fromkeys(solvers, 0.0)
        residuals = {}
        for name in [*solvers, *[name for name in solvers if name != "scikit-learn"] * 4]:
            # SPAMS's float32 path sometimes returns zeros, so the peers get float64.
            kind = np.float32 if name == "sparsecast" else np.float64
            inputs = (
                signals[: _CHECKED if name == "scikit-learn" else count].astype(kind),
                atoms.astype(kind),
            )
            began = time.perf_counter()
            dense = solvers[name](*inputs, sparsity)
            speeds[name] = max(speeds[name], len(inputs[0]) / (time.perf_counter() - began))
            residuals[name] = float(
                np.linalg.norm(signals[:_CHECKED] - dense() @ atoms, axis=1).mean()
            )
        rows += [
            {
                "shape": f"{length}x{size}, sparsity {sparsity}",
                "solver": name,
                "signals_per_second": speed,
                "sparsecast_speedup": speeds["sparsecast"] / speed,
                "mean_residual": residuals[name],
            }
            for name, speed in speeds.items()
        ]
    return rows
