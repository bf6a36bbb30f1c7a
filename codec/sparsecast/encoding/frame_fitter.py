"""Codes one frame within its budget, nearly always at the first attempt."""

import math
from collections.abc import Callable

from sparsecast_kernels.layout import FrameParams, SizeEstimate

from .coded_frame import CodedFrame
from .frame_coder import FrameCoder
from .presets import Preset
from .size_model import HIGHEST_QP, FrameBudget, SizeModel, qp_for_size

_QP_FOR_NEW_SEARCH = 3  # beyond this change the vectors are too costly, or too coarse
# Shares of the aim. A frame that was held back to less is worth another encoding.
_LEAST_FILL = 0.5
_LEAST_NEW_SCENE_FILL = 0.9  # seconds of video inherit its quality, and its size is least sure
_MOST_REFILLS = 2  # a third seldom gets nearer
_FIRST_STRIDE = 0.5  # the least rise in qp for a frame over its cap; it doubles each time


def _least_size(budget: FrameBudget) -> float:
    new_scene = budget.lowest_qp < budget.qp
    return budget.aim * (_LEAST_NEW_SCENE_FILL if new_scene else _LEAST_FILL)


class FrameFitter:
    """Call `fit` if the size is in doubt, then `code_inter` and `finish`.

    Attributes:
        qp: The frame's, before adaptive quantisation.
    """

    def __init__(
        self,
        coder: FrameCoder,
        preset: Preset,
        model: SizeModel,
        params_at: Callable[[float], FrameParams],
        qp: float,
    ) -> None:
        self.qp = qp
        self._coder = coder
        self._preset = preset
        self._model = model
        self._params_at = params_at
        self._params = params_at(qp)
        self._surveys: dict[float, SizeEstimate] = {}
        self._coded_sizes: dict[float, int] = {}  # by qp
        self._search()

    def _search(self) -> None:
        self._searched_qp = self.qp
        if not self._params.key:
            self._coder.search(self._params, self._preset)
            self._surveys.clear()

    def survey(self, qp: float) -> SizeEstimate:
        if qp not in self._surveys:
            self._surveys[qp] = self._coder.survey(self._params_at(qp))
        return self._surveys[qp]

    def size_at(self, qp: float) -> float:
        return self._model.size(self.survey(qp), qp - self._searched_qp)

    def fit(self, aim: float, lowest_qp: float) -> None:
        """Moves to the qp at which the frame is predicted to meet the aim."""
        start = max(self.qp, lowest_qp)
        self._move_to(qp_for_size(self.size_at, self._model.qp_per_halving, aim, start, lowest_qp))

    def _move_to(self, qp: float) -> None:
        if qp == self.qp:
            return
        self.qp = qp
        self._params = self._params_at(qp)
        if abs(qp - self._searched_qp) > _QP_FOR_NEW_SEARCH:
            self._search()

    def code_inter(self) -> None:
        self._coder.code_inter(self._params)

    def finish(self, budget: FrameBudget) -> CodedFrame:
        """The frame is over the cap only if no qp is high enough."""
        coded = self._coder.finish()
        if not budget.is_limited:
            return coded
        for _ in range(_MOST_REFILLS):
            if self.qp > budget.lowest_qp and coded.size < _least_size(budget):
                coded = self._code_again(coded, budget.aim, budget.lowest_qp)
        stride = _FIRST_STRIDE
        while coded.size > budget.cap and self.qp < HIGHEST_QP:
            coded = self._code_again(coded, budget.aim, min(self.qp + stride, HIGHEST_QP))
            stride *= 2
        if self.qp in self._surveys:
            self._model.learn(self.size_at(self.qp), coded.size)
        return coded

    def _code_again(self, coded: CodedFrame, aim: float, lowest_qp: float) -> CodedFrame:
        before = self.qp
        self._coded_sizes[before] = coded.size
        if (qp := self._between_codings(aim)) is not None:
            self._move_to(max(qp, lowest_qp))
        else:  # the prediction is taken to be off by the same factor at any qp
            self.fit(aim * self.size_at(before) / coded.size, lowest_qp)
        return coded if self.qp == before else self._coder.code(self._params)

    def _between_codings(self, aim: float) -> float | None:
        """Regula falsi on the logarithm of the size, once codings lie on both sides of the aim."""
        over = [(qp, size) for qp, size in self._coded_sizes.items() if size > aim]
        under = [(qp, size) for qp, size in self._coded_sizes.items() if size <= aim]
        if not (over and under):
            return None
        fine_qp, large = max(over)
        coarse_qp, small = min(under)
        return fine_qp + (coarse_qp - fine_qp) * math.log(large / aim) / math.log(large / small)
