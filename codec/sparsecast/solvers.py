"""Batched sparse coding on any dictionary."""

import logging
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsecast_kernels import Backend, BackendError, select_backend
from sparsecast_kernels.arrays import host_array, is_on_gpu
from sparsecast_kernels.layout import Array
from sparsecast_kernels.problem import Problem

SparseCodes = tuple[NDArray[np.int32], NDArray[np.float32]]

_LARGEST = 1e15

logger = logging.getLogger("sparsecast")


def omp(
    signals: Any, atoms: Any, sparsity: int, backend: str = "auto", threads: int = 1
) -> SparseCodes:
    """Runs orthogonal matching pursuit.

    Args:
        signals: (n, length) float32; other real types are converted.
        atoms: (count, length) float32. They need not have unit length.
        sparsity: Atoms per signal, at most `count`.

    Returns:
        (n, sparsity) int32 indices, in the order chosen, and their float32 least-squares
        values. A signal that needs fewer atoms is padded with unused atoms at value zero.

    Raises:
        ValueError: A shape is wrong, or a value is not finite.
    """
    indices, values = _solve(signals, atoms, sparsity, None, backend, threads)
    short = np.flatnonzero(indices[:, -1] < 0)
    if len(short):
        chosen = indices[short]
        taken = np.zeros((len(short), sparsity + 1), bool)
        np.put_along_axis(
            taken, np.where((chosen < 0) | (chosen > sparsity), sparsity, chosen), True, 1
        )
        unused = np.argsort(taken[:, :sparsity], axis=1, kind="stable")
        spare = np.take_along_axis(unused, np.cumsum(chosen < 0, axis=1) - 1, axis=1)
        indices[short] = np.where(chosen < 0, spare, chosen)
    return indices, values


def mpgbp(
    signals: Any,
    atoms: Any,
    sparsity: int,
    backend: str = "auto",
    threads: int = 1,
    alpha: float = 0.56,
) -> SparseCodes:
    """Runs matching pursuit with generalised bit planes, for `sparsity` steps.

    The arguments and results are those of `omp`, but an atom may come up again, and on unit
    atoms each value is plus or minus a whole power of `alpha`. Steps that are not needed
    have index 0 and value zero.
    """
    if not 0.01 <= alpha <= 0.99:
        raise ValueError(f"alpha must be from 0.01 to 0.99, not {alpha!r}")
    reach = int(np.log(1e-30) / np.log(alpha))
    planes = (alpha ** np.arange(reach, -reach - 1, -1.0)).astype(np.float32)
    indices, values = _solve(signals, atoms, sparsity, planes, backend, threads)
    return np.maximum(indices, 0), values


def _is_bounded(values: Any) -> bool:
    """The sum of squares settles nearly every case, in one pass over the memory."""
    plain = isinstance(values, np.ndarray) and values.dtype == np.float32
    if plain and values.flags.c_contiguous and np.vdot(values, values) < _LARGEST**2:
        return True
    return -_LARGEST < float(values.min()) <= float(values.max()) < _LARGEST


def _matrix(values: Any, name: str, solver: Backend | None = None) -> Any:
    """It stays on a GPU only if it is on the `solver`'s."""
    values = solver.adopt(values) if solver and is_on_gpu(values) else host_array(values)
    if values.ndim != 2 or values.dtype.kind not in "fiu" or not values.shape[1]:
        raise ValueError(f"{name} must be a 2-D real array, not {values.dtype} {values.shape}")
    if values.size and not _is_bounded(values):
        raise ValueError(f"{name} must be finite, and under {_LARGEST:.0e}")
    return values.astype(np.float32, order="C", copy=False)


def _solve(
    signals: Any, atoms: Any, sparsity: int, planes: Array | None, backend: str, threads: int
) -> SparseCodes:
    solver = select_backend(backend, threads)
    signals = _matrix(signals, "signals", solver)
    atoms = _matrix(atoms, "atoms")
    if signals.shape[1] != atoms.shape[1] or not len(atoms):
        raise ValueError(
            "pass signals as (n, length) and atoms as (count, length), "
            f"not {signals.shape} and {atoms.shape}"
        )
    sparsity = operator.index(sparsity)
    if sparsity < 1 or (planes is None and sparsity > len(atoms)):
        raise ValueError(f"sparsity must be from 1 to the {len(atoms)} atoms, not {sparsity}")
    lengths = np.linalg.norm(atoms.astype(np.float64), axis=1)
    # Atoms that are unit but for rounding are used as given, so MPGBP's values stay exact.
    lengths[(lengths == 0) | (np.abs(lengths - 1) < 1e-5)] = 1
    problem = Problem.prepare(atoms / lengths[:, None], sparsity, planes)
    try:
        indices, values = solver.solve(problem, signals)
    except BackendError as error:
        if backend != "auto" or is_on_gpu(signals):
            raise
        logger.warning("the GPU failed, so the CPU solves this batch: %s", error)
        indices, values = select_backend("cpu", threads).solve(problem, signals)
    if (lengths != 1).any():
        values /= lengths[indices]
    return indices, values
