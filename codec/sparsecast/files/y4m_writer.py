"""Writes y4m, which has one size, one frame rate and no timestamps."""

import logging
import sys
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from ..frame import Frame
from .convert import fitted
from .output import DEFAULT_FPS, Timing, Writer, check_writable, create

_MEASURED_SECONDS = 1.0  # of a live stream, which is held back meanwhile
_MEASURED_FRAMES = 16  # at most, since they are held in memory
_MIN_MEASURED_FPS = 4  # a slower stream may well speed up, and would then lose most of its frames
_MAX_FPS = 240
_STEADY_RATIO = 2.5  # of the longest step to the mean, in a stream that has a rate of its own
_SLACK_SECONDS = 0.1  # that a frame may be off its time, so that jitter repeats and drops none

logger = logging.getLogger("sparsecast")


def _frame_rate(times: list[float]) -> float:
    """Returns a steady stream's own rate, and for another one a rate that loses few frames."""
    steps = [after - before for before, after in pairwise(times)]
    if not steps:
        return DEFAULT_FPS
    mean = sum(steps) / len(steps)
    if max(steps) > _STEADY_RATIO * mean or mean > 1 / _MIN_MEASURED_FPS:
        return DEFAULT_FPS
    return min(round(1 / mean), _MAX_FPS)


class Y4mWriter(Writer):
    """Writes each frame once, but repeats or drops a live stream's to keep them at their times."""

    def __init__(self, path: Path, timing: Timing, overwrite: bool) -> None:
        super().__init__(timing)
        self._target = path, overwrite
        self._to_stdout = str(path) == "-"
        if not self._to_stdout:
            check_writable(path, overwrite)
        self._measures_rate = timing.fps is None
        self._held: list[Frame] = []  # until the rate is known
        self._file: BinaryIO
        self._first: Frame | None = None
        self._last_picture = b""
        self._written = 0
        self._dropped = 0

    def _write(self, frame: Frame, time: float) -> None:
        self._held.append(frame)
        if self._measures_rate and frame.reception and not self._first:
            seconds = time - (self._held[0].timestamp or 0)
            if seconds < _MEASURED_SECONDS and len(self._held) < _MEASURED_FRAMES:
                return
        self._release()

    def _release(self) -> None:
        held = self._held
        self._held = []
        if held and not self._first:
            if self._measures_rate:
                self.fps = _frame_rate([frame.timestamp or 0 for frame in held])
            self._start(held[0])
        for frame in held:
            self._put(frame)

    def _start(self, frame: Frame) -> None:
        self._file = sys.stdout.buffer if self._to_stdout else create(*self._target)
        self._first = frame
        rate = Fraction(self.fps).limit_denominator(1001)
        self._file.write(
            f"YUV4MPEG2 W{frame.width} H{frame.height} F{rate.numerator}:{rate.denominator} Ip "
            f"A{frame.look.aspect[0]}:{frame.look.aspect[1]} C420jpeg "
            f"XCOLORRANGE={'FULL' if frame.look.full_range else 'LIMITED'}\n".encode()
        )

    def _put(self, frame: Frame) -> None:
        assert self._first
        seconds = (frame.timestamp or 0) - (self._first.timestamp or 0)
        missing = seconds * self.fps - self._written if frame.reception else 0
        slack = max(_SLACK_SECONDS * self.fps, 1)
        for _ in range(round(missing) if missing > slack else 0):
            self._emit()
        planes = fitted(frame, self._first).planes
        self._last_picture = b"".join([b"FRAME\n", *(plane.tobytes() for plane in planes)])
        if missing >= -slack:
            self._emit()
        else:
            self._note_drop()
        self._file.flush()

    def _emit(self) -> None:
        self._file.write(self._last_picture)
        self._written += 1

    def _note_drop(self) -> None:
        self._dropped += 1
        if self._dropped == round(self.fps) + 1:  # a few are only the rounding of the rate
            logger.warning(
                "frames beyond %g a second are dropped; to keep them, give fps", self.fps
            )

    def close(self) -> None:
        self._release()
        if self._first and not self._to_stdout:
            self._file.close()
