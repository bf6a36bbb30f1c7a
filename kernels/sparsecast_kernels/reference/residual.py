"""One patch's residual: what it might cost, and its code. The twin of common/residual.h."""

import numpy as np

from ..bases import forward_dct
from ..layout import Array
from .block import SparseCode
from .pursuit import Pursuit, error_cost
from .reconstruct import add_patch

# common/residual.h and inter.h give the reasons for these.
PATCH_RATE = 72
CHROMA_RATE = 16
MAX_COST = 1 << 60


class Residual:
    def __init__(self, pursuit: Pursuit, source: Array, prediction: Array) -> None:
        difference = source - prediction
        quantiser = pursuit.quantiser
        error = int((difference * difference).sum())
        self._pursuit = pursuit
        self._prediction = prediction
        self.skip_cost = error_cost(quantiser, error)
        self.significant = bool(
            np.float32(error) * np.float32(quantiser.inverse_lambda) > pursuit.speed.skip_threshold
        )
        self._spectrum = forward_dct(difference[None])[0]
        missed = max(error - (int(self._spectrum @ self._spectrum) >> 6), 0)
        self._high_frequency_cost = error_cost(quantiser, missed) if len(source) == 16 else 0

    def estimate(self) -> int:
        if not self.significant:
            return self.skip_cost
        coded = self._pursuit.estimate_cost(0, self._pursuit.in_steps(self._spectrum))
        return min(self.skip_cost, coded + self._high_frequency_cost + PATCH_RATE)

    def code(self, mode: int = 0) -> tuple[int, SparseCode]:
        if not self.significant:
            return self.skip_cost + self._pursuit.count_rate(0), SparseCode()
        cost, code = self._pursuit.pursue(self._spectrum, mode)
        return cost + self._high_frequency_cost, code

    def code_chroma(self) -> tuple[int, SparseCode]:
        cost, code = self.code()
        worth_it = code.terms and cost + CHROMA_RATE < self.skip_cost
        return (cost + CHROMA_RATE, code) if worth_it else (self.skip_cost, SparseCode())

    def apply(self, code: SparseCode) -> Array:
        """Adds the code's D·Γ to the prediction, in place, and returns it."""
        pursuit = self._pursuit
        add_patch(pursuit.tables, pursuit.kind, code, pursuit.quantiser.step, self._prediction)
        return self._prediction
