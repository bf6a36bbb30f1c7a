"""One patch's residual: what it might cost, and its code. The twin of common/residual.h."""

import numpy as np

from ..layout import CHROMA, Array
from .block import SparseCode
from .dct import forward_dct
from .pursuit import Pursuit, error_cost
from .reconstruct import add_patch

# common/residual.h and inter.h give the reasons for these.
PATCH_RATE = 88
CHROMA_RATE = 8
MAX_COST = 1 << 60


class Residual:
    def __init__(self, pursuit: Pursuit, source: Array, prediction: Array) -> None:
        difference = source - prediction
        quantiser = pursuit.quantiser
        error = int((difference * difference).sum())
        threshold = pursuit.speed.skip_threshold / (2 if pursuit.kind == CHROMA else 1)
        self._pursuit = pursuit
        self._prediction = prediction
        self.skip_cost = error_cost(quantiser, error)
        self.significant = bool(
            np.float32(error) * np.float32(quantiser.inverse_lambda) > threshold
        )
        self._spectrum = forward_dct(difference)
        missed = max(self.skip_cost - pursuit.energy_cost(self._spectrum), 0)
        self._high_frequency_cost = missed if len(source) == 16 else 0

    def _gain(self) -> int:
        coded = self._high_frequency_cost + self._pursuit.estimate_cost(0, self._spectrum)
        return self.skip_cost - coded if self.significant else 0

    def saving(self) -> int:
        """Returns a guess at what coding the patch would save."""
        return max(self._gain() - PATCH_RATE, 0)

    def _is_promising(self) -> bool:
        return self.significant and self._gain() > self._pursuit.speed.min_gain

    def likely_count(self) -> int | None:
        """Returns the number of atoms, if the patch is likely to be coded."""
        return self._pursuit.likely_count(self._spectrum) if self._is_promising() else None

    def code(self, mode: int = 0) -> tuple[int, SparseCode]:
        if not self._is_promising():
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
