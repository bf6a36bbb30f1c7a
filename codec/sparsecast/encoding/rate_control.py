"""Rate control in one pass, with no look-ahead and no padding.

It is average-bit-rate control as in x264: a running complexity predicts each frame's size, and the
buffer's fullness bends the target. A sliding one-second window then caps each frame, like a VBV.
Sizes are in mean frames, which are the bit rate over the frame rate.
"""

import math
from collections import deque
from itertools import accumulate

from .gop import SAVING_SECONDS, GopPosition
from .size_cap import HIGHEST_QP, QP_PER_HALVING, FrameBudget

_PEAK = 1.24  # seconds of bits in the fullest second: just under the promised quarter over
_RESERVE = 0.45  # mean frames left to each coming frame after a large one, so that none starves
_BUFFER = 0.13  # seconds of bits either way; twice this keeps ten seconds within 3%
_DRAIN_SECONDS = 0.5  # in which the buffer is steered back to empty
_MEMORY_SECONDS = 0.4  # over which complexity is averaged: three cycles of the qp cascade
_KEY_FRAME = 0.4  # seconds of bits for a key frame, besides what was saved for it
_SAVED_SHARE = 0.4  # of each frame before a key frame that would not fit; it costs about 4 qp
_QP_AT_ONE_BIT_PER_PIXEL = 14  # the first frame's guess, from typical camera footage
# Per frame, qp goes half way to what is wanted. It rises faster than it falls, to save the buffer.
_MOST_FALL = 1.0
_MOST_RISE = 2.0


def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


class RateControl:
    def __init__(self, bitrate: float, fps: float) -> None:
        self._bitrate = bitrate
        self._fps = fps
        self._recent_sizes: deque[float] = deque()  # the newest first
        self._fullness = 0.0  # spending beyond the target; negative where it is behind
        self._complexity: float | None = None  # a predicted frame's bytes at qp 0
        self._qp: float | None = None
        self._predicted_frames = 0
        self._saving = 0.0  # by the frame at hand, for the next key frame
        self._saved = 0.0
        self._keys_are_tight = True

    def retarget(self, bitrate: float, fps: float) -> None:
        before = self._mean_bytes
        self._bitrate = bitrate
        self._fps = fps
        if self._qp is not None:
            self._qp += QP_PER_HALVING * math.log2(before / self._mean_bytes)

    @property
    def _mean_bytes(self) -> float:
        return self._bitrate / 8 / self._fps

    def _headroom(self) -> list[float]:
        """Item k is what this frame and the next k may take together within the peak."""
        window = max(round(self._fps), 1)
        spent = [0.0, *accumulate(self._recent_sizes)]
        return [_PEAK * window - spent[min(window - 1 - k, len(spent) - 1)] for k in range(window)]

    def _cap(self, headroom: list[float], key: bool) -> float:
        by_peak = min(room - k * _RESERVE for k, room in enumerate(headroom))
        if key:
            by_buffer = _KEY_FRAME * self._fps + self._saved
        else:
            by_buffer = _BUFFER * self._fps - self._fullness + 1
        return min(by_peak * self._mean_bytes, max(by_buffer, 1) * self._mean_bytes)

    def _qp_change(self, qp: float, complexity: float, headroom: list[float]) -> float:
        drain_frames = max(_DRAIN_SECONDS * self._fps, 2)
        target = _clamp(1 - self._fullness / drain_frames, 0.5, 1.2)
        target = min(target, *((room + 0.5) / (k + 1) for k, room in enumerate(headroom)))
        wanted = QP_PER_HALVING * math.log2(complexity / (max(target, 0.3) * self._mean_bytes))
        # When a scene comes to rest, complexity lags, and bits that are not spent soon are lost.
        underspending = self._recent_sizes[0] < 0.7
        emptiness = max(-self._fullness / (_BUFFER * self._fps), 0) if underspending else 0
        return _clamp((wanted - qp) / 2, -_MOST_FALL, _MOST_RISE) - 2 * emptiness

    def budget(self, position: GopPosition, pixels: int, lowest_qp: float) -> FrameBudget:
        key = position.type.key
        saves = position.key_soon and not key and self._keys_are_tight
        self._saving = _SAVED_SHARE if saves else 0.0
        headroom = self._headroom()
        cap = self._cap(headroom, key)
        if self._qp is None:
            bits_per_pixel = 8 * self._mean_bytes / pixels
            guess = _QP_AT_ONE_BIT_PER_PIXEL - QP_PER_HALVING * math.log2(bits_per_pixel)
            return FrameBudget(_clamp(guess, lowest_qp, 51), cap, lowest_qp)

        if self._complexity:
            self._qp += self._qp_change(self._qp, self._complexity, headroom)
        qp = self._qp = _clamp(self._qp, lowest_qp, HIGHEST_QP)
        if qp > lowest_qp:  # under a ceiling that is not reached, there is room already
            qp = min(qp - QP_PER_HALVING * math.log2(1 - self._saving), HIGHEST_QP)
        return FrameBudget(qp, cap, qp)

    def update(self, size: int, planned_qp: float, qp: float, key: bool) -> None:
        """Takes a frame's bytes, and the qp that it had in the end."""
        self._fill_buffer(size / self._mean_bytes, key)
        if self._qp is None:
            self._qp = qp
        if key:
            beyond_peak = size > (_PEAK - 1) * self._fps * self._mean_bytes
            self._keys_are_tight = qp > planned_qp or beyond_peak
            return
        self._predicted_frames += 1
        complexity = size * 2 ** (qp / QP_PER_HALVING)
        before = self._complexity or self._mean_bytes * 2 ** (self._qp / QP_PER_HALVING)
        # One scene cut says little about the frames after it.
        change = min(complexity, 4 * before) - before
        memory = max(min(self._predicted_frames + 2, _MEMORY_SECONDS * self._fps), 2)
        self._complexity = before + change / memory

    def _fill_buffer(self, size: float, key: bool) -> None:
        self._recent_sizes.appendleft(size)
        while len(self._recent_sizes) > self._fps + 1:
            self._recent_sizes.pop()
        if key:
            size -= self._saved
            self._saved = 0.0
        else:
            size += self._saving
            self._saved = min(self._saved + self._saving, _SAVED_SHARE * SAVING_SECONDS * self._fps)
        buffer = _BUFFER * self._fps
        self._fullness = _clamp(self._fullness + size - 1, -buffer, 2 * self._fps)
        if self._qp is None:  # paying back all of the first frame would starve the next seconds
            self._fullness = max(self._fullness - buffer, min(self._fullness, 0))
