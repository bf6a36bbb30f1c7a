"""Banks to start learning from. Each function gives (banks, 64, 64) unit spectra."""

from collections.abc import Callable

import numpy as np

from sparsecast_kernels.layout import ATOMS, Array

from .learning import TO_SPECTRUM, unit

Start = Callable[[Array, int, np.random.Generator], Array]
"""Takes (n, 64) residual spectra, the number of banks and a source of randomness."""


def _groups(spectra: Array, count: int, random: np.random.Generator) -> list[Array]:
    """Groups unit spectra by the direction of their gradients and where their energy lies."""
    signals = unit(spectra[np.any(spectra, axis=1)].astype(np.float64))
    signals = np.concatenate([signals, unit(random.normal(size=(count, ATOMS)))])
    patches = (signals @ TO_SPECTRUM.T).reshape(-1, 8, 8)
    down, across = (np.asarray(np.gradient(patches, axis=axis)) for axis in (1, 2))
    gradient = across + 1j * down
    direction = (gradient**2).sum((1, 2)) / (np.abs(gradient) ** 2 + 1e-9).sum((1, 2))
    ramp = np.linspace(-1, 1, 8)
    centre = (patches**2).sum(1) @ ramp, (patches**2).sum(2) @ ramp
    features = np.stack([direction.real, direction.imag, *centre], axis=1)
    centres = features[random.permutation(len(features))[:count]]
    for _ in range(15):
        labels = np.argmin((centres**2).sum(1) - 2 * features @ centres.T, axis=1)
        for label in np.unique(labels):
            centres[label] = features[labels == label].mean(axis=0)
    return [signals[labels == label] for label in range(count)]


def principal_axes(signals: Array) -> tuple[Array, Array]:
    variances, axes = np.linalg.eigh(signals.T @ signals / max(len(signals), 1))
    return variances[::-1], axes.T[::-1]


def pca(spectra: Array, count: int, random: np.random.Generator) -> Array:
    return np.array([principal_axes(group)[1] for group in _groups(spectra, count, random)])


def ica(spectra: Array, count: int, random: np.random.Generator) -> Array:
    return np.array([fast_ica(group[:8000], random) for group in _groups(spectra, count, random)])


def fast_ica(signals: Array, random: np.random.Generator, rounds: int = 60) -> Array:
    """Returns unit basis functions, the strongest first, by symmetric FastICA with g(u) = u^3."""
    variances, axes = principal_axes(signals)
    deviations = np.sqrt(np.maximum(variances, 1e-6 * variances[0] + 1e-12))
    white = signals @ axes.T / deviations
    unmixing = np.linalg.qr(random.normal(size=(ATOMS, ATOMS)))[0]
    for _ in range(rounds):
        sources = white @ unmixing.T
        left, _, right = np.linalg.svd(
            (sources * sources * sources).T @ white / len(white) - 3 * unmixing
        )
        unmixing = left @ right
    mixing = unmixing * deviations @ axes
    return unit(mixing[np.argsort(-np.linalg.norm(mixing, axis=1), kind="stable")])


def _gabor(position: Array) -> Array:
    """Samples windowed cosines of several widths, centres, frequencies and phases at `position`."""
    shapes = [
        np.exp(-np.pi * ((position - centre) / width) ** 2)
        * np.cos(np.pi * cycles * (position - centre) / 8 + phase)
        for width, centres in ((16, (0,)), (6, (-2, 2)), (3, (-3, -1, 1, 3)))
        for centre in centres
        for cycles in range(0, 8, 1 if width == 16 else 3)
        for phase in (0, np.pi / 2)[: 1 + (cycles > 0)]
    ]
    return np.array(shapes).reshape(len(shapes), -1)


def _products(angle: float) -> Array:
    """Returns every product of two Gabor profiles, on axes turned by `angle`, as spectra."""
    y, x = np.mgrid[:8, :8] - 3.5
    along = _gabor(x * np.cos(angle) + y * np.sin(angle))
    across = _gabor(y * np.cos(angle) - x * np.sin(angle))
    products = (along[:, None] * across).reshape(-1, ATOMS)
    return unit(products[np.linalg.norm(products, axis=1) > 0.1] @ TO_SPECTRUM)


def _best_of(family: Array, signals: Array) -> Array:
    """Picks the 64 members of a family that, one after another, explain most of the signals."""
    covariance = signals.T @ signals + 1e-3 * np.eye(ATOMS)
    scores = ((family @ covariance) * family).sum(axis=1)
    outside = np.eye(ATOMS)
    chosen = []
    for _ in range(ATOMS):
        chosen.append(np.argmax(scores))
        direction = unit(outside @ family[chosen[-1]])
        along = family @ direction
        pull = covariance @ direction
        scores += along * (along * (direction @ pull) - 2 * (family @ (outside @ pull)))
        outside -= np.outer(direction, direction)
    return family[chosen]


def gabor(spectra: Array, count: int, random: np.random.Generator) -> Array:
    family = _products(0)
    return np.array([_best_of(family, group) for group in _groups(spectra, count, random)])


def ridgelet(spectra: Array, count: int, random: np.random.Generator) -> Array:
    family = np.concatenate([_products(angle) for angle in np.arctan(np.arange(-3, 4) / 3.5)])
    return np.array([_best_of(family, group) for group in _groups(spectra, count, random)])


STARTS: dict[str, Start] = {"pca": pca, "ica": ica, "gabor": gabor, "ridgelet": ridgelet}
