"""Rate control in one pass, with no look-ahead and no padding."""

import math
from collections import deque
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

QP_PER_HALVING = 5.5
HIGHEST_QP = 75.0
"""Beyond the scale that users choose from, so that very low rates and caps can be met."""

_PEAK = 1.24  # the fullest second, in seconds of the bit rate
_RESERVE = 0.45  # what each coming frame is left after a large one, in mean frames
_SWING = 0.13  # seconds of bits that spending may run ahead or behind; ten seconds see twice this
_HORIZON = 0.5  # seconds in which a debt is paid
_MEMORY = 0.4  # seconds over which complexity is averaged
_KEY_FRAME = 0.4  # seconds of bits, besides what was saved for it
SAVING_SECONDS = 0.6
_SAVED_SHARE = 0.4  # of each frame in those seconds before a key frame that would not fit


class Allowance(NamedTuple):
    qp: float
    cap: float
    """The most bytes that the frame may take."""
    lowest_qp: float
    """A frame far under the cap may be coded again, down to this."""


def fit(code: Callable[[float], int], allowance: Allowance, start: float) -> float | None:
    """Calls `code(qp)`, which returns a size, until the last call fits the cap and nearly fills it.

    A higher qp raises the price of a bit everywhere at once, so the atoms that go are the
    least valuable in the whole frame. Returns the last qp, or None if none is high enough.
    """
    qp, too_low, enough, attempts = start, -math.inf, math.inf, 0
    while True:
        size, attempts = code(qp), attempts + 1
        if size <= allowance.cap:
            if qp <= allowance.lowest_qp or size >= 0.85 * allowance.cap or attempts > 3:
                return qp
            enough = qp
        elif qp >= HIGHEST_QP:
            return None
        else:
            too_low = qp
        change = QP_PER_HALVING * math.log2(size / (0.93 * max(allowance.cap, 1)))
        qp += change if attempts < 4 else max(change, 2.0 ** (attempts - 5))
        if too_low < enough and not too_low < qp < enough:
            qp = (too_low + enough) / 2 if attempts < 4 else enough
        qp = min(max(qp, allowance.lowest_qp), HIGHEST_QP)


class RateControl:
    """Steers qp towards a bit rate, and caps each frame so that no second is a quarter over."""

    def __init__(self, bitrate: float, fps: float) -> None:
        self._bitrate, self._fps = bitrate, fps
        self._recent: deque[float] = deque()  # sizes in mean frames, the newest first
        self._debt = 0.0  # in mean frames
        self._complexity: float | None = None  # a predicted frame's bytes at qp 0
        self._qp: float | None = None
        self._frames = 0
        self._saving = self._saved = 0.0  # in mean frames: by this frame, and so far
        self._keys_are_tight = True

    def retarget(self, bitrate: float, fps: float) -> None:
        before = self._mean
        self._bitrate, self._fps = bitrate, fps
        if self._qp is not None:
            self._qp += QP_PER_HALVING * math.log2(before / self._mean)

    @property
    def _mean(self) -> float:
        return self._bitrate / 8 / self._fps

    def allow(self, pixels: int, lowest_qp: float, key: bool, key_soon: bool) -> Allowance:
        self._saving = _SAVED_SHARE * (key_soon and not key and self._keys_are_tight)
        window = max(round(self._fps), 1)
        past = [0.0, *accumulate(self._recent)]
        # rooms[k] is what this frame and the next k may take together.
        rooms = [_PEAK * window - past[min(window - 1 - k, len(past) - 1)] for k in range(window)]
        cap = min(room - k * _RESERVE for k, room in enumerate(rooms)) * self._mean
        ahead = _KEY_FRAME * self._fps + self._saved if key else _SWING * self._fps - self._debt + 1
        cap = min(cap, max(ahead, 1) * self._mean)
        if self._qp is None:
            guess = 14 - QP_PER_HALVING * math.log2(8 * self._mean / pixels)
            return Allowance(min(max(guess, lowest_qp), 51), cap, lowest_qp)

        qp = self._qp
        if self._complexity:
            target = min(max(1 - self._debt / max(_HORIZON * self._fps, 2), 0.5), 1.2)
            target = min(target, *((room + 0.5) / (k + 1) for k, room in enumerate(rooms)))
            wanted = QP_PER_HALVING * math.log2(self._complexity / (max(target, 0.3) * self._mean))
            hurry = max(-self._debt / (_SWING * self._fps), 0) * (self._recent[0] < 0.7)
            qp += min(max((wanted - qp) / 2, -1.0), 2.0) - 2 * hurry
        self._qp = qp = min(max(qp, lowest_qp), HIGHEST_QP)
        if qp > lowest_qp:  # under a ceiling that is not reached, there is room already
            qp = min(qp - QP_PER_HALVING * math.log2(1 - self._saving), HIGHEST_QP)
        return Allowance(qp, cap, qp)

    def record(self, size: int, planned_qp: float, qp: float, key: bool) -> None:
        share = size / self._mean
        self._recent.appendleft(share)
        while len(self._recent) > self._fps + 1:
            self._recent.pop()
        share += -self._saved if key else self._saving
        self._saved = (
            0 if key else min(self._saved + self._saving, _SAVED_SHARE * SAVING_SECONDS * self._fps)
        )
        self._debt = min(max(self._debt + share - 1, -_SWING * self._fps), 2 * self._fps)
        if self._qp is None:  # paying back all of the opening frame would starve the next seconds
            self._debt = max(self._debt - _SWING * self._fps, min(self._debt, 0))
        self._qp = qp if self._qp is None else self._qp
        if key:
            self._keys_are_tight = qp > planned_qp or size > (_PEAK - 1) * self._fps * self._mean
            return
        self._frames += 1
        complexity = size * 2 ** (qp / QP_PER_HALVING)
        before = self._complexity or self._mean * 2 ** (self._qp / QP_PER_HALVING)
        # One scene cut says little about the frames after it.
        change = min(complexity, 4 * before) - before
        self._complexity = before + change / max(min(self._frames + 2, _MEMORY * self._fps), 2)
