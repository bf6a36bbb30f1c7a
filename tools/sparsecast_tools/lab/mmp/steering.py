"""Sets each block's trade of error for bits so that one pass ends at the asked size."""

import numpy as np

from sparsecast_kernels.layout import Array

from ..planes import cosines, tiles_of
from .shapes import BLOCK

_LOG_TRADES = np.linspace(-3, 18, 22)
_TRUST = 0.08
"""The forecast counts as right until about this share of the bits says otherwise."""
_CAREFUL = 0.02


def forecast(plane: Array) -> Array:
    """(blocks, trades) bits, from each block's spectrum."""
    basis, rows = cosines(BLOCK), []
    for top in range(0, len(plane), BLOCK):
        spectra = tiles_of(plane[top : top + BLOCK], BLOCK) @ basis.T
        spectra[:, 0] = np.diff(spectra[:, 0], prepend=spectra[0, 0]) / 4
        ratios = spectra[:, None] ** 2 / (8 * 2 ** _LOG_TRADES[:, None])
        rows.append(1.5 * np.log2(1 + ratios).sum(axis=2) + 2 ** (1.5 - _LOG_TRADES / 8))
    return np.concatenate(rows)


class Steering:
    """For one pass. It corrects `forecasts` as it goes, so that another pass is steadier."""

    def __init__(self, forecasts: Array, bits: float) -> None:
        self._forecasts, self._rest, self._bits = forecasts, forecasts.sum(axis=0), bits
        self._block, self._foreseen, self._spent = 0, 0.0, 0.0
        self._log_trade = self._solve(bits)

    @property
    def trade(self) -> float:
        return float(2**self._log_trade)

    def _solve(self, bits: float) -> float:
        return float(np.interp(-np.log(max(bits, 1e-3)), -np.log(self._rest), _LOG_TRADES))

    def advance(self, spent: float) -> None:
        """Moves on a block, when all so far have taken `spent` bits."""
        block = self._forecasts[self._block]
        due = np.exp(np.interp(self._log_trade, _LOG_TRADES, np.log(block)))
        self._rest, self._foreseen = np.maximum(self._rest - block, 1e-6), self._foreseen + due
        block *= (spent - self._spent + 0.5) / (due + 0.5)
        self._block, self._spent = self._block + 1, spent
        trust = _TRUST * self._bits + 1
        left = (self._bits - spent) * (self._foreseen + trust) / (spent + trust)
        # Overshooting costs another pass, so the last of the bits are spent with care.
        wanted = self._solve(left * (1 - 0.5 * min(_CAREFUL * self._bits / max(left, 1), 1)))
        self._log_trade += min(max(wanted - self._log_trade, -0.25), 0.25)
