"""One patch's residual: what it might cost, and its code. The twin of common/residual.h."""

import numpy as np

from ..bases import analyse
from ..layout import Array
from .block import Code
from .pursuit import Pursuit, error_cost
from .rebuild import add_patch

PATCH_PRICE, CHROMA_PRICE = 72, 16
NEVER = 1 << 60


class Residual:
    def __init__(self, pursuit: Pursuit, source: Array, prediction: Array) -> None:
        difference, quantiser = source - prediction, pursuit.quantiser
        error = int((difference * difference).sum())
        self._pursuit, self._prediction = pursuit, prediction
        self.nothing = error_cost(quantiser, error)
        self.loud = bool(np.float32(error) * np.float32(quantiser.error) > pursuit.effort.quiet)
        self._spectrum = analyse(difference[None])[0]
        missed = max(error - (int(self._spectrum @ self._spectrum) >> 6), 0)
        self._beyond = error_cost(quantiser, missed) if len(source) == 16 else 0

    def estimate(self) -> int:
        if not self.loud:
            return self.nothing
        rough = self._pursuit.rough_cost(0, self._pursuit.in_steps(self._spectrum))
        return min(self.nothing, rough + self._beyond + PATCH_PRICE)

    def code(self, mode: int = 0) -> tuple[int, Code]:
        if not self.loud:
            return self.nothing + self._pursuit.count_price(0), Code()
        cost, code = self._pursuit.pursue(self._spectrum, mode)
        return cost + self._beyond, code

    def code_chroma(self) -> tuple[int, Code]:
        cost, code = self.code()
        worth_it = code.terms and cost + CHROMA_PRICE < self.nothing
        return (cost + CHROMA_PRICE, code) if worth_it else (self.nothing, Code())

    def apply(self, code: Code) -> Array:
        """Adds the code's D·Γ to the prediction, in place, and returns it."""
        pursuit = self._pursuit
        add_patch(pursuit.tables, pursuit.kind, code, pursuit.quantiser.step, self._prediction)
        return self._prediction
