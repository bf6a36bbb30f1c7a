"""Rate control in one pass, with no look-ahead and no padding.

The model is a leaky bucket, as in a VBV: the backlog is the time that a link of exactly the bit
rate would need for what has not been sent yet. Each tier's running complexity predicts the size of
a cycle of tiers, and once per cycle the qp moves towards the size that steers the backlog to a
small setpoint. Key frames and changed pictures may fill the bucket, up to `max_delay`, and a frame
that would leave it empty is made finer. Backlogs are in seconds.
"""

import math

from sparsecast_kernels.driver import FrameBudget
from sparsecast_kernels.layout import MAX_QP

from .gop import TIERS, GopPosition

_QP_PER_HALVING = 5.5  # of a stream's size; the step doubles every 6, and more levels vanish
_TARGET_SHARE = 0.92  # of a cap; the rest absorbs the error of the prediction
_DELAY_MARGIN = 0.002  # seconds, so that rounding never takes the backlog past `max_delay`
# Each of these is a share of `max_delay`, and a limit in seconds, beyond which more gains nothing.
_USUAL_BACKLOG = 0.8, 0.27  # the most for ordinary frames, which leaves room for a cut
_NEW_SCENE = 0.9, 0.39  # for a first frame or a cut, whose quality seconds of video inherit
_MAX_SETPOINT = 0.4, 0.12  # it rises while the link goes idle, as it does where sizes vary much
_NEW_SCENE_EXCESS = 1.15  # over its target; more would starve the frames that follow
_STARVED_SHARE = 0.75  # of what a cut wants; with less room it is refined as soon as there is more
_SETPOINT = 0.05  # an empty bucket wastes the link
_IDLE_MEMORY_SECONDS = 10
_DRAIN_SECONDS = 1.2  # a quicker drain starves the frames after a key frame
_MIN_DRAIN_SECONDS = 0.3
_MIN_SHARE = 0.4  # of the bit rate, while the backlog drains
_MAX_SHARE = 2  # while it fills to the setpoint
_MAX_DEBT = 2  # seconds; where no qp can meet the rate, the excess beyond this is written off
_QP_AT_ONE_BIT_PER_PIXEL = 14  # the first frame's guess, from typical camera footage
# These four are per cycle. The qp falls fast, so that a picture at rest soon sharpens.
_GAIN = 0.6
_MAX_FALL = 8.0
_MAX_RISE = 3.0
_COMPLEXITY_WEIGHT = 0.5
_MARGIN = 1.5  # on the frame or cycle that must keep the link busy, since sizes are hard to hit
_FLOOR_QP_MARGIN = 3  # what a floor may take off the qp
_MAX_COMPLEXITY_JUMP = 4  # one odd frame must not raise the qp of many


def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def limited(budget: FrameBudget, cap: float) -> FrameBudget:
    target = min(budget.target, _TARGET_SHARE * cap)
    return budget._replace(target=target, cap=min(budget.cap, cap), floor=min(budget.floor, target))


class RateControl:
    """Its qps are those before adaptive quantisation adds its offsets.

    Attributes:
        burst_bytes: No frame's target size is larger.
    """

    def __init__(self, bitrate: float, fps: float, max_delay: float) -> None:
        self.burst_bytes = math.inf
        self._max_delay = max_delay
        self._bitrate = bitrate
        self._fps = fps
        self._backlog = 0.0
        self._idle = 0.0
        self._complexity: dict[int, float] = {}  # by tier: a frame's bytes at qp 0
        self._qp: float | None = None
        self._is_starved = False  # then the next frame of tier 0 finishes the new scene
        self._qp_age = 0  # frames since it was steered

    def retarget(self, bitrate: float, fps: float) -> None:
        if self._qp is not None:
            self._qp += _QP_PER_HALVING * math.log2(self._bitrate / self._fps / (bitrate / fps))
        self._bitrate = bitrate
        self._fps = fps

    def _bytes(self, seconds: float) -> float:
        return seconds * self._bitrate / 8

    def _part_of_delay(self, share: float, most: float) -> float:
        return min(share * self._max_delay, most)

    @property
    def room(self) -> float:
        """The bytes that the bucket can take now. One frame's share of the rate always fits."""
        return self._bytes(max(self._max_delay - _DELAY_MARGIN - self._backlog, 1 / self._fps))

    def _within(self, seconds: float, qp: float, min_qp: float) -> FrameBudget:
        """Targets `seconds` of bits at most, and never overfills the bucket."""
        cap = self.room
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
        seconds = max(self._part_of_delay(*_NEW_SCENE), size / self._bytes(1))
        self._is_starved = self.room < _STARVED_SHARE * self._bytes(seconds)
        return self._new_scene_budget(seconds, qp, min_qp)

    def budget(self, position: GopPosition, pixels: int, min_qp: float) -> FrameBudget:
        """Call it once for each frame."""
        if self._qp is None:
            bits_per_pixel = self._bitrate / self._fps / pixels
            guess = _QP_AT_ONE_BIT_PER_PIXEL - _QP_PER_HALVING * math.log2(bits_per_pixel)
            seconds = self._part_of_delay(*_NEW_SCENE)
            return self._new_scene_budget(seconds, _clamp(guess, min_qp, 51), min_qp)
        if self._is_starved and not position.tier:
            self._is_starved = False
            budget = self._new_scene_budget(math.inf, self._qp, min_qp)
            self._qp = None  # this frame's takes its place
            return budget
        seconds = math.inf
        if not position.key:
            frames = 1 if position.tier else len(TIERS)
            seconds = max(self._part_of_delay(*_USUAL_BACKLOG) - self._backlog, frames / self._fps)
            is_due = not position.tier or self._qp_age > len(TIERS)  # changes restart the cycle
            if is_due and 0 in self._complexity:
                self._qp += self._qp_change(self._qp, position.seconds_to_key)
                self._qp_age = 0
        self._qp = _clamp(self._qp, min_qp, MAX_QP)
        budget = self._within(seconds, self._qp, self._qp)
        if position.key or self._qp < min_qp + _FLOOR_QP_MARGIN:
            return budget
        return limited(budget._replace(floor=self._floor(position.tier, self._qp)), budget.cap)

    def _floor(self, tier: int, qp: float) -> float:
        """Returns the bytes that keep the link busy.

        Tier 0 sees to that for a whole cycle, unless the bucket is too small to hold one.
        """
        cycle_seconds = len(TIERS) / self._fps
        if not tier:
            upper = sum(self._complexity.get(each, 0) for each in TIERS[1:])
            idle_bytes = self._bytes(cycle_seconds - self._backlog)
            return max(idle_bytes - upper * 2 ** (-qp / _QP_PER_HALVING), 0)
        if self._part_of_delay(*_USUAL_BACKLOG) > _MARGIN * cycle_seconds:
            return 0
        return max(self._bytes(_MARGIN / self._fps - self._backlog), 0)

    def _qp_change(self, qp: float, seconds_to_key: float) -> float:
        """In the last second before a key frame the bucket is emptied for it."""
        cycle_seconds = len(TIERS) / self._fps
        drain = max(min(_DRAIN_SECONDS, seconds_to_key), _MIN_DRAIN_SECONDS, cycle_seconds)
        highest = self._part_of_delay(*_MAX_SETPOINT)
        setpoint = min(_SETPOINT + self._idle / 2, highest) * min(seconds_to_key, 1)
        share = _clamp(1 - (self._backlog - setpoint) / drain, _MIN_SHARE, _MAX_SHARE)
        complexity = sum(self._complexity.get(tier, 0) for tier in TIERS)
        wanted = _QP_PER_HALVING * math.log2(complexity / self._bytes(share * cycle_seconds))
        return _clamp((wanted - qp) * _GAIN, -_MAX_FALL, _MAX_RISE)

    def update(self, position: GopPosition, size: float, qp: float, cut: bool) -> None:
        level = self._backlog + size / self._bytes(1) - 1 / self._fps
        self._backlog = _clamp(level, 0, _MAX_DEBT)
        self._qp_age += 1
        remembered = self._idle * math.exp(-1 / (_IDLE_MEMORY_SECONDS * self._fps))
        self._idle = min(remembered + max(-level, 0), 2 * self._part_of_delay(*_MAX_SETPOINT))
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
