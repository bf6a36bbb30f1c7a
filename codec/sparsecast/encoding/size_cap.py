"""Re-encodes a frame until it fits its budget."""

import math
from collections.abc import Callable
from typing import NamedTuple

QP_PER_HALVING = 5.5
"""The rise in qp that halves a frame's size. The step doubles every 6, and more levels vanish."""
HIGHEST_QP = 75.0
"""Beyond the scale that users choose from, so that very low rates and caps can be met."""

_AIM = 0.93  # of the cap; the rest absorbs the error of the size model
_FULL_ENOUGH = 0.85  # of the cap; another encoding would gain under a dB
_MODEL_ATTEMPTS = 3  # after these the model has failed, and the qp rises in doubling strides


class FrameBudget(NamedTuple):
    qp: float
    cap: float
    """The most bytes that the frame may take."""
    lowest_qp: float
    """A frame far under the cap may be coded again, down to this."""


def fit_to_cap(
    size_at: Callable[[float], int], budget: FrameBudget, qp: float, size: int
) -> float | None:
    """Codes a frame that has `size` at `qp` again, until it fits the cap and nearly fills it.

    It steps by an exponential size model, and bisects when a step would leave the bracket. A higher
    qp raises lambda everywhere at once, so the atoms that go are the least valuable in the whole
    frame. Returns the last qp, or None if none is high enough.
    """
    too_low = -math.inf
    high_enough = math.inf
    attempts = 0
    while True:
        attempts += 1
        by_model = attempts <= _MODEL_ATTEMPTS
        if size <= budget.cap:
            if qp <= budget.lowest_qp or size >= _FULL_ENOUGH * budget.cap or not by_model:
                return qp
            high_enough = qp
        elif qp >= HIGHEST_QP:
            return None
        else:
            too_low = qp
        change = QP_PER_HALVING * math.log2(size / (_AIM * max(budget.cap, 1)))
        qp += change if by_model else max(change, 2.0 ** (attempts - _MODEL_ATTEMPTS - 2))
        if too_low < high_enough and not too_low < qp < high_enough:
            qp = (too_low + high_enough) / 2 if by_model else high_enough
        qp = min(max(qp, budget.lowest_qp), HIGHEST_QP)
        size = size_at(qp)
