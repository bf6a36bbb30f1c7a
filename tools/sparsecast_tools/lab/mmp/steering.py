"""Sets each block's lambda so that one pass ends at the asked size."""

import numpy as np

from sparsecast_kernels.layout import Array

from ..planes import cosines, tiles_of
from .shapes import BLOCK

_LOG_TRADES = np.linspace(-3, 18, 22)
_TRUST = 0.08
"""The forecast counts as right until about this share of the bits says otherwise."""
_CAREFUL = 0.02


def _spectral_bits(plane: Array) -> Array:
    basis = cosines(BLOCK)
    rows = []
    for top in range(0, len(plane), BLOCK):
        spectra = tiles_of(plane[top : top + BLOCK], BLOCK) @ basis.T
        spectra[:, 0] = np.diff(spectra[:, 0], prepend=spectra[0, 0]) / 4
        ratios = spectra[:, None] ** 2 / (8 * 2 ** _LOG_TRADES[:, None])
        rows.append(1.5 * np.log2(1 + ratios).sum(axis=2) + 2 ** (1.5 - _LOG_TRADES / 8))
    return np.concatenate(rows)


def _at(bits: Array, log_trade: float) -> float:
    return float(np.exp(np.interp(log_trade, _LOG_TRADES, np.log(bits))))


class Steering:
    """Forecasts each block's bits at each lambda: from its spectrum, then from the last pass."""

    def __init__(self, planes: list[Array]) -> None:
        self._spectral = self._forecasts = np.concatenate(list(map(_spectral_bits, planes)))
        self._course: list[tuple[float, float]] = []  # each block's log lambda and bits

    def start(self, bits: float) -> None:
        """Begins a pass that aims at so many bits."""
        if self._course:
            log_trades, taken = np.array(self._course).T
            due = np.array(list(map(_at, self._spectral, log_trades)))
            # Where patterns recur, as in text, bits are fewer and also depend less on the lambda.
            slope = np.clip(np.sqrt(taken.sum() / due.sum()), 0.4, 1)
            self._forecasts = (self._spectral / due[:, None]) ** slope * (taken[:, None] + 0.5)
        self._rest = self._forecasts.sum(axis=0)
        self._bits = bits
        self._course = []
        self._foreseen = self._spent = 0.0
        self._log_trade = self._solve(bits)

    @property
    def lambda_(self) -> float:
        return float(2**self._log_trade)

    @property
    def unevenness(self) -> float:
        """The spread of the last pass's trades, in octaves. An even pass spends its bits best."""
        log_trades, taken = np.array(self._course).T
        return float(np.sqrt(np.cov(log_trades, aweights=taken + 1e-3, ddof=0)))

    def _solve(self, bits: float) -> float:
        return float(np.interp(-np.log(max(bits, 1e-3)), -np.log(self._rest), _LOG_TRADES))

    def advance(self, spent: float) -> None:
        """Moves on a block, when all so far have taken `spent` bits."""
        block = self._forecasts[len(self._course)]
        self._course.append((self._log_trade, spent - self._spent))
        self._rest = np.maximum(self._rest - block, 1e-6)
        self._spent = spent
        self._foreseen += _at(block, self._log_trade)
        trust = _TRUST * self._bits + 1
        left = (self._bits - spent) * (self._foreseen + trust) / (spent + trust)
        # Overshooting costs another pass, so the last of the bits are spent with care.
        wanted = self._solve(left * (1 - 0.5 * min(_CAREFUL * self._bits / max(left, 1), 1)))
        rise = 0.25 if left > _CAREFUL * self._bits else 2
        self._log_trade += min(max(wanted - self._log_trade, -0.25), rise)
