"""Predicts a frame's size from a survey of its blocks, and finds the qp for a given size."""

import math
from collections.abc import Callable
from typing import NamedTuple

from sparsecast_kernels.layout import BIT, SizeEstimate

QP_PER_HALVING = 5.5
"""The rise in qp that halves a stream's size. The step doubles every 6, and more levels vanish."""
HIGHEST_QP = 75.0
"""Beyond the scale that users choose from, so that very low rates and caps can be met."""

_QP_PER_MOTION_HALVING = 10  # a new search at a higher qp finds cheaper vectors
_KEY_BLOCK_RATE = 2 * BIT  # the modes of an intra block without atoms
# By whether the frame is a key frame, from the training clips. Pursuit beats the survey's DCT,
# and a predicted frame soon vanishes as its step grows past its reference's.
_FIRST_RATIOS = {False: 0.8, True: 0.65}
_FRAME_QP_PER_HALVING = {False: 3.5, True: 7.0}
_HEADER_BYTES = 8
_AIM = 0.92  # of a cap; the rest absorbs the error of the prediction
_TOLERANCE = 0.04  # of the size; the survey's own error is about twice this
_MOST_SURVEYS = 6
_FINEST_QP_STEP = 0.2
_BRACKET_MARGIN = 0.15  # sizes fall in cliffs on flat pictures, so each step keeps off the ends
_STRIDE_GROWTH = 1.3  # per attempt, so that a frame that is flatter than the model is bracketed too
_CALIBRATION_WEIGHT = 0.5  # of the latest frame; the next one is much like it
_LARGEST_RATIO = 3  # a greater error is the luck of the sample
_LEAST_CALIBRATING_BYTES = 100  # the survey of a smaller frame meets too few coded blocks


class FrameBudget(NamedTuple):
    qp: float
    aim: float
    """The qp is raised for a frame that is predicted to take more bytes than this."""
    cap: float
    """A frame that does take more bytes than this is coded again."""
    lowest_qp: float
    """The qp is lowered, down to this, for a frame that is predicted to stay under the aim."""

    @property
    def is_limited(self) -> bool:
        return self.aim < math.inf

    def limited(self, aim: float, cap: float) -> "FrameBudget":
        return FrameBudget(
            self.qp, min(self.aim, aim, _AIM * cap), min(self.cap, cap), self.lowest_qp
        )


class SizeModel:
    """For frames of one type. It learns the ratio of their sizes to what surveys predict."""

    def __init__(self, blocks: int, key: bool) -> None:
        self._blocks = blocks
        self._block_rate = _KEY_BLOCK_RATE * key
        self._ratio = _FIRST_RATIOS[key]
        self.qp_per_halving = _FRAME_QP_PER_HALVING[key]

    def size(self, survey: SizeEstimate, qp_rise: float) -> float:
        """`qp_rise` is from the motion search's qp to the survey's."""
        motion_rate = survey.motion_rate * 2 ** (-qp_rise / _QP_PER_MOTION_HALVING)
        block_rate = (survey.residual_rate + motion_rate) / survey.blocks + self._block_rate
        return self._ratio * (_HEADER_BYTES + self._blocks * block_rate / (8 * BIT))

    def learn(self, predicted: float, size: int) -> None:
        if min(predicted, size) >= _LEAST_CALIBRATING_BYTES:
            ratio = self._ratio * (size / predicted) ** _CALIBRATION_WEIGHT
            self._ratio = min(max(ratio, 1 / _LARGEST_RATIO), _LARGEST_RATIO)


def qp_for_size(
    size_at: Callable[[float], float], qp_per_halving: float, aim: float, qp: float, lowest: float
) -> float:
    """The lowest qp at which the size is about `aim` or less, starting from `qp`.

    It steps by an exponential model until it has a bracket, and then by regula falsi on the
    logarithm of the size. A higher qp raises lambda everywhere at once, so the atoms that go are
    the least valuable in the whole frame.
    """
    too_low: tuple[float, float] | None = None
    high_enough: tuple[float, float] | None = None
    for attempt in range(_MOST_SURVEYS):
        excess = math.log2(size_at(qp) / max(aim, 1))
        if abs(excess) <= math.log2(1 + _TOLERANCE):
            return qp
        if excess > 0:
            too_low = qp, excess
        else:
            high_enough = qp, excess
        if too_low and high_enough:
            width = high_enough[0] - too_low[0]
            if width < _FINEST_QP_STEP:
                break
            share = too_low[1] / (too_low[1] - high_enough[1])
            qp = too_low[0] + width * min(max(share, _BRACKET_MARGIN), 1 - _BRACKET_MARGIN)
        elif qp <= lowest if high_enough else qp >= HIGHEST_QP:
            return qp
        else:
            stride = qp_per_halving * excess * _STRIDE_GROWTH**attempt
            qp = min(max(qp + stride, lowest), HIGHEST_QP)
    return high_enough[0] if high_enough else qp
