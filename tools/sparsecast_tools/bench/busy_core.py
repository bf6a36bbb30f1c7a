"""A live encoder on one processor that other programs want too."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from sparsecast import Decoder, Dictionary
from sparsecast.encoding.live import LiveEncoder, Quality
from sparsecast.metrics import quality as decibels

from .codec import Clip

_FPS = 30
_SETTLING_SECONDS = 3
_MEASURED_SECONDS = 5
_RECOVERY_SECONDS = 6
# It ends by itself, should this process be killed.
_BUSY_LOOP = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: pass"


@contextmanager
def _one_processor() -> Iterator[None]:
    if sys.platform != "linux":
        raise ValueError("bench busy-core needs Linux")
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


@contextmanager
def _busy_loops(count: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(count):
            loop = stack.enter_context(subprocess.Popen([sys.executable, "-c", _BUSY_LOOP]))
            stack.callback(loop.kill)
        yield


class _Stream:
    """A camera that plays the clip forwards and backwards, and holds its last few frames."""

    def __init__(self, clip: Clip, quality: Quality) -> None:
        self.encoder = LiveEncoder(quality, Dictionary.load("default"), "cpu")
        self._frames = clip.frames + clip.frames[-2:0:-1]
        self._coded: list[tuple[int, bytes]] = []
        self._origin = time.monotonic()

    def run(self, seconds: float) -> slice:
        """Returns which of the packets were made."""
        first = len(self._coded)
        end = time.monotonic() + seconds
        while (now := time.monotonic()) < end:
            newest = int((now - self._origin) * _FPS)
            index = max(self._coded[-1][0] + 1 if self._coded else 0, newest - 3)
            time.sleep(max(self._origin + index / _FPS - now, 0))
            began = time.monotonic()
            packet = self.encoder.encode(self._frames[index % len(self._frames)], index / _FPS)
            self.encoder.report_time(began, time.monotonic())
            self._coded.append((index, bytes(packet)))
        return slice(first, len(self._coded))

    def psnrs(self) -> list[float]:
        decoder = Decoder()
        frames = self._frames
        return [decibels(frames[i % len(frames)], decoder.decode(data)) for i, data in self._coded]

    def effort(self) -> str:
        control = self.encoder.effort_control
        return str(control.effort) if control else "realtime on 1 thread"


def compare(clip: Clip, busy_loops: int) -> list[dict[str, Any]]:
    """Measures with `realtime` named, and with no preset named."""
    rows = []
    with _one_processor():
        for named in (True, False):
            stream = _Stream(clip, Quality(preset_named=named))
            with _busy_loops(busy_loops):
                stream.run(_SETTLING_SECONDS)
                measured = stream.run(_MEASURED_SECONDS)
            effort = stream.effort()
            stream.run(0 if named else _RECOVERY_SECONDS)
            psnrs = stream.psnrs()[measured]
            rows.append(
                {
                    "preset": "realtime" if named else "not named",
                    "fps": len(psnrs) / _MEASURED_SECONDS,
                    "psnr": float(np.mean(psnrs)),
                    "effort": effort,
                    "afterwards": stream.effort(),
                }
            )
    return rows
