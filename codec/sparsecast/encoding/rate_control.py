"""Rate control in one pass, with no look-ahead and no padding.

The model is a leaky bucket, as in a VBV: the backlog is the time that a link of exactly the bit
rate would need for what has not been sent yet. Each tier's running complexity predicts the size of
a cycle of tiers, and once per cycle the qp moves towards the size that steers the backlog to a
small setpoint. Key frames and changed pictures may fill the bucket. Backlogs are in seconds.
"""

import math

from sparsecast_kernels.driver import FrameBudget
from sparsecast_kernels.layout import MAX_QP

from .gop import TIERS, GopPosition

_QP_PER_HALVING = 5.5  # of a stream's size; the step doubles every 6, and more levels vanish
_TARGET_SHARE = 0.92  # of a cap; the rest absorbs the error of the prediction
_MAX_BACKLOG = 0.59  # just under the promised 0.6
_USUAL_BACKLOG = 0.42  # the most for other frames, which leaves room for a cut
_FIRST_FRAME = 0.32  # seconds of bits for the first frame, before anything is known of the scene
_CUT = 0.39  # a predicted frame needs about a fifth more than a key frame for a new picture
_NEW_SCENE_EXCESS = 1.15  # over its target; more would starve the frames that follow
_SETPOINT = 0.05  # an empty bucket wastes the link
_MAX_SETPOINT = 0.25  # it rises while the link goes idle, as it does where sizes vary much
_IDLE_MEMORY_SECONDS = 10
_DRAIN_SECONDS = 1.2  # a quicker drain starves the frames after a key frame
_MIN_DRAIN_SECONDS = 0.3
_MIN_SHARE = 0.4  # of the bit rate, while the backlog drains
_MAX_SHARE = 2  # while it fills to the setpoint
_MAX_DEBT = 2  # seconds; where no qp can meet the rate, the excess beyond this is written off
_QP_AT_ONE_BIT_PER_PIXEL = 14  # the first frame's guess, from typical camera footage
# These four are per cycle. The qp falls fast, so that a picture at rest soon sharpens.
_GAIN = 0.6
_MAX_FALL = 4.0
_MAX_RISE = 3.0
_COMPLEXITY_WEIGHT = 0.5
_MAX_COMPLEXITY_JUMP = 4  # one odd frame must not raise the qp of many


def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def limited(budget: FrameBudget, cap: float) -> FrameBudget:
    qp, target, old_cap, min_qp = budget
    return FrameBudget(qp, min(target, _TARGET_SHARE * cap), min(old_cap, cap), min_qp)


class RateControl:
    """Its qps are those before adaptive quantisation adds its offsets.

    Attributes:
        burst_bytes: No frame's target size is larger.
    """

    def __init__(self, bitrate: float, fps: float) -> None:
        self.burst_bytes = math.inf
        self._bitrate = bitrate
        self._fps = fps
        self._backlog = 0.0
        self._idle = 0.0
        self._complexity: dict[int, float] = {}  # by tier: a frame's bytes at qp 0
        self._qp: float | None = None

    def retarget(self, bitrate: float, fps: float) -> None:
        if self._qp is not None:
            self._qp += _QP_PER_HALVING * math.log2(self._bitrate / self._fps / (bitrate / fps))
        self._bitrate = bitrate
        self._fps = fps

    def _bytes(self, seconds: float) -> float:
        return seconds * self._bitrate / 8

    def _within(self, seconds: float, qp: float, min_qp: float) -> FrameBudget:
        """Targets `seconds` of bits at most, and never overfills the bucket."""
        cap = self._bytes(max(_MAX_BACKLOG - self._backlog, 1 / self._fps))
        target = min(self._bytes(seconds), self.burst_bytes)
        return limited(FrameBudget(qp, target, cap, min_qp), cap)

    def change_budget(self, qp: float) -> FrameBudget:
        """A changed picture may fill the bucket."""
        return self._within(math.inf, qp, qp)

    def _new_scene_budget(self, seconds: float, qp: float, min_qp: float) -> FrameBudget:
        budget = self._within(max(seconds, 1 / self._fps), qp, min_qp)
        return limited(budget, _NEW_SCENE_EXCESS * budget.target)

    def cut_budget(self, size: float, qp: float, min_qp: float) -> FrameBudget:
        """Treats a cut like a first frame. It has `size` at the old scene's `qp`."""
        return self._new_scene_budget(max(_CUT, size / self._bytes(1)), qp, min_qp)

    def budget(self, position: GopPosition, pixels: int, min_qp: float) -> FrameBudget:
        """Call it once for each frame."""
        if self._qp is None:
            bits_per_pixel = self._bitrate / self._fps / pixels
            guess = _QP_AT_ONE_BIT_PER_PIXEL - _QP_PER_HALVING * math.log2(bits_per_pixel)
            return self._new_scene_budget(_FIRST_FRAME, _clamp(guess, min_qp, 51), min_qp)
        seconds = math.inf
        if not position.key:
            frames = 1 if position.tier else len(TIERS)
            seconds = max(_USUAL_BACKLOG - self._backlog, frames / self._fps)
            if not position.tier and 0 in self._complexity:
                self._qp += self._qp_change(self._qp, position.seconds_to_key)
        self._qp = _clamp(self._qp, min_qp, MAX_QP)
        return self._within(seconds, self._qp, self._qp)

    def _qp_change(self, qp: float, seconds_to_key: float) -> float:
        """In the last second before a key frame the bucket is emptied for it."""
        cycle_seconds = len(TIERS) / self._fps
        drain = max(min(_DRAIN_SECONDS, seconds_to_key), _MIN_DRAIN_SECONDS, cycle_seconds)
        setpoint = min(_SETPOINT + self._idle / 2, _MAX_SETPOINT) * min(seconds_to_key, 1)
        share = _clamp(1 - (self._backlog - setpoint) / drain, _MIN_SHARE, _MAX_SHARE)
        complexity = sum(self._complexity.get(tier, 0) for tier in TIERS)
        wanted = _QP_PER_HALVING * math.log2(complexity / self._bytes(share * cycle_seconds))
        return _clamp((wanted - qp) * _GAIN, -_MAX_FALL, _MAX_RISE)

    def update(self, position: GopPosition, size: float, qp: float, cut: bool) -> None:
        level = self._backlog + size / self._bytes(1) - 1 / self._fps
        self._backlog = _clamp(level, 0, _MAX_DEBT)
        remembered = self._idle * math.exp(-1 / (_IDLE_MEMORY_SECONDS * self._fps))
        self._idle = min(remembered + max(-level, 0), 2 * _MAX_SETPOINT)
        if self._qp is None or cut:
            self._qp = qp
        if not position.tier:  # upper tiers must not add detail that tier 0 was denied
            self._qp = max(self._qp, qp)
        if cut:
            self._complexity.clear()
        elif not position.key:
            complexity = size * 2 ** (qp / _QP_PER_HALVING)
            before = self._complexity.get(position.tier, complexity)
            ratio = min(complexity / before, _MAX_COMPLEXITY_JUMP)
            self._complexity[position.tier] = before * ratio**_COMPLEXITY_WEIGHT
