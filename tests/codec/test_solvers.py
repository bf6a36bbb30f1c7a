import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from sklearn.linear_model import orthogonal_mp

from sparsecast import mpgbp, omp
from sparsecast_kernels.reference.solvers import fused


def problem(count, length, size, seed=0):
    random = np.random.default_rng(seed)
    atoms = random.standard_normal((size, length), np.float32)
    return random.standard_normal((count, length), np.float32), atoms / np.linalg.norm(
        atoms, axis=1, keepdims=True
    )


def rebuilt(atoms, indices, values):
    return np.einsum("nk,nkl->nl", values, atoms[indices])


@pytest.mark.parametrize(("length", "size", "sparsity"), [(64, 256, 8), (192, 128, 8), (13, 17, 5)])
def test_omp_matches_scikit_learn(length, size, sparsity):
    signals, atoms = problem(200, length, size)
    indices, values = omp(signals, atoms, sparsity, threads=2)
    dense = np.zeros((len(signals), size))
    np.put_along_axis(dense, indices, values, axis=1)
    assert np.allclose(
        dense,
        orthogonal_mp(atoms.T.astype(float), signals.T.astype(float), n_nonzero_coefs=sparsity).T,
        atol=1e-4,
    )


@given(st.integers(1, 12), st.integers(1, 70), st.integers(0, 99))
def test_omp_leaves_a_residual_orthogonal_to_distinct_atoms(length, size, seed):
    signals, atoms = problem(5, length, size, seed)
    atoms *= np.arange(1, size + 1)[:, None]
    signals[0] = 0
    indices, values = omp(signals, atoms, min(size, 6))
    assert all(len(set(row)) == len(row) for row in indices.tolist())
    overlap = np.einsum("nl,nkl->nk", signals - rebuilt(atoms, indices, values), atoms[indices]) / (
        indices + 1
    )
    assert np.abs(overlap).max() < 1e-2


@pytest.mark.parametrize("alpha", [0.4, 0.56, 0.8])
def test_mpgbp_meets_its_convergence_bound(alpha):
    """No direction is more than 45 degrees from one of the 240 roots of the E8 lattice."""
    pairs = [
        root for root in itertools.product((-1, 0, 1), repeat=8) if np.count_nonzero(root) == 2
    ]
    halves = [root for root in itertools.product((-0.5, 0.5), repeat=8) if sum(root) % 2 == 0]
    atoms, signals = np.array(pairs + halves) / np.sqrt(2), problem(1, 8, 500)[1]
    indices, values = mpgbp(signals, atoms, 16, alpha=alpha)
    beta = np.sqrt(1 - (2 * alpha - alpha**2) / 2)
    for steps in range(1, 17):
        assert (
            np.linalg.norm(
                signals - rebuilt(atoms, indices[:, :steps], values[:, :steps]), axis=1
            ).max()
            <= beta**steps
        )
    planes = np.log(np.abs(values[values != 0])) / np.log(alpha)
    assert np.allclose(planes, np.rint(planes), atol=1e-4)


def test_no_signals_give_no_codes():
    assert [part.shape for part in omp(*problem(0, 4, 9), 2)] == [(0, 2), (0, 2)]


@pytest.mark.parametrize(
    ("signals", "sparsity", "cause"),
    [
        (np.zeros((2, 5)), 1, "length"),
        (np.zeros(4), 1, "2-D"),
        (np.full((2, 4), np.nan), 1, "finite"),
        (np.zeros((2, 4)), 5, "sparsity"),
    ],
)
def test_bad_input_is_named(signals, sparsity, cause):
    with pytest.raises(ValueError, match=cause):
        omp(signals, np.eye(4), sparsity)


@given(st.lists(st.floats(-(2.0**40), 2.0**40, width=32), min_size=3, max_size=3))
@example([1 + 2.0**-12, 1 + 2.0**-12, 2.0**-60])  # a tie in float32 that only the addend breaks
def test_the_twins_multiply_add_rounds_once(values):
    a, b, c = map(np.float32, values)
    result = fused(a, b, c)
    exact = Fraction(float(a)) * Fraction(float(b)) + Fraction(float(c))
    others = np.nextafter(result, np.float32([-np.inf, np.inf]))
    assert all(
        abs(Fraction(float(result)) - exact) <= abs(Fraction(float(o)) - exact) for o in others
    )
