"""What every writer shares: its file is new, and its frames have rising times."""

import math
import os
from collections import deque
from typing import Any, BinaryIO, NamedTuple, Self

from ..errors import MediaError
from ..frame import Frame
from ..sound import RATE, AudioChunk
from .write_clock import WriteClock

DEFAULT_FPS = 30.0

_MAX_EARLY_CHUNKS = 500  # of sound, before the first frame


def create(path: str | os.PathLike[str], overwrite: bool, buffering: int = -1) -> BinaryIO:
    try:
        return open(path, "wb", buffering) if overwrite else open(path, "xb", buffering)
    except FileExistsError:
        raise MediaError(
            f"{os.fspath(path)} exists; pass --overwrite, or overwrite=True, to replace it"
        ) from None
    except OSError as error:
        raise MediaError(f"cannot write {os.fspath(path)}: {error.strerror}") from None


def check_writable(path: str | os.PathLike[str], overwrite: bool) -> None:
    """Raises what `create` would, but leaves the path as it is until there is a frame to write."""
    if not (overwrite and os.path.lexists(path)):
        create(path, overwrite=False).close()
        os.remove(path)


class Timing(NamedTuple):
    """What the caller has said about a file's time."""

    fps: float | None = None
    real_time: bool = False
    """Whether a live stream must last as long as it took, also if its clock runs fast or slow."""
    has_audio: bool = False
    """Whether there is sound on the frames' clock too."""


def _at_full_size(frame: Frame) -> Frame:
    if not frame.reception or frame.reception.full_size == (frame.width, frame.height):
        return frame
    from .convert import resized  # it imports PyAV, which takes a while

    return resized(frame, *frame.reception.full_size).received(frame.reception)


class Writer:
    """Takes a Frame or an RGB array at a time. Frames with no timestamp follow at `fps`.

    A viewer's frames are saved at the stream's full size, and at the times that they came where
    their timestamps fail.
    """

    max_step = math.inf
    """The longest time between frames that the format holds, in seconds."""

    def __init__(self, timing: Timing) -> None:
        self.fps = timing.fps or DEFAULT_FPS
        self.frame_count = 0
        self._clock = WriteClock(1 / self.fps, self.max_step, timing.real_time)
        self.has_audio = timing.has_audio
        self._offset: float | None = None  # from the last frame's timestamp to its time
        self._early_sound = deque[AudioChunk](maxlen=_MAX_EARLY_CHUNKS)
        self._sound_end = 0.0

    def write(self, frame: Frame | Any) -> None:
        frame = _at_full_size(Frame.of(frame))
        time = self._clock.place(frame.timestamp, frame.reception.time if frame.reception else None)
        self._write(frame.at(time), time)
        self.frame_count += 1
        self._offset = 0.0 if frame.timestamp is None else time - frame.timestamp
        while self._early_sound:
            self.write_audio(self._early_sound.popleft())

    def write_audio(self, samples: Any, rate: float = RATE, timestamp: float | None = None) -> None:
        """Takes what `Publisher.send_audio` does. Without a timestamp it follows the last chunk.

        Call it in turn with `write`, so that neither is over a second ahead of the other.
        """
        if not self.has_audio:
            raise ValueError("open the file with audio=True to write sound")
        chunk = AudioChunk.of(samples, rate, timestamp)
        if self._offset is None:
            self._early_sound.append(chunk)
            return
        if not self._sound_end:
            self._sound_end = self._clock.start
        time = self._sound_end if chunk.timestamp is None else chunk.timestamp + self._offset
        self._sound_end = time + chunk.seconds
        if chunk.seconds:
            self._write_audio(chunk.at(time), time)

    def _write_audio(self, chunk: AudioChunk, time: float) -> None:
        raise NotImplementedError

    def _write(self, frame: Frame, time: float) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
