"""Online dictionary learning (Mairal et al., 2009) on RGB patches, with OMP as its solver."""

from collections.abc import Sequence

import numpy as np

from sparsecast import omp
from sparsecast_kernels.layout import Array

from ..planes import padded

_MAX_FRAMES = 40
_PER_FRAME = 2500
_BATCH = 256
_MEMORY = 0.5


def _samples(pictures: Sequence[Array], side: int, random: np.random.Generator) -> Array:
    samples = []
    for picture in pictures[:: -(-len(pictures) // _MAX_FRAMES)]:
        patches = np.lib.stride_tricks.sliding_window_view(padded(picture, side), (side, side, 3))
        places = random.integers(patches.shape[:2], size=(_PER_FRAME, 2))
        samples.append(patches[places[:, 0], places[:, 1]].reshape(_PER_FRAME, -1))
    return random.permutation(np.concatenate(samples)).astype(np.float32)


def learn(pictures: Sequence[Array], side: int, count: int, sparsity: int) -> Array:
    """Returns (count, 3 side²) unit atoms for RGB pictures."""
    random = np.random.default_rng(0)
    samples = _samples(pictures, side, random)
    atoms = samples[:count] + random.normal(size=(count, samples.shape[1]))
    # Raw patches are nearly parallel, so all but three atoms start without their mean colour.
    colours = atoms[3:].reshape(-1, side**2, 3).mean(axis=1)
    atoms[3:] -= np.tile(colours, side**2)
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    products = np.zeros((count, count))
    targets = np.zeros_like(atoms)
    for batch in np.array_split(samples, len(samples) // _BATCH):
        codes = np.zeros((len(batch), count))
        np.put_along_axis(codes, *omp(batch, atoms, sparsity, "cpu"), axis=1)
        products = _MEMORY * products + codes.T @ codes
        targets = _MEMORY * targets + codes.T @ batch
        for k in np.flatnonzero(np.diag(products) > 1e-6):
            atom = atoms[k] + (targets[k] - products[k] @ atoms) / products[k, k]
            atoms[k] = atom / max(np.linalg.norm(atom), 1e-9)
    return np.asarray(atoms)
