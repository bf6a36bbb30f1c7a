"""Where live frames come from: the demo, a camera, a file, a pipe or a URL."""

import itertools
import logging
import os
import re
import threading
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial

from sparsecast import AudioChunk, DecodeError, MediaError
from sparsecast.urls import is_url, public_name

from ..demo import demo_frame
from .camera import read_camera
from .frames import LazyFrame, SourceFrame, SourceFrames
from .playout import PlayoutClock
from .sound import Microphone
from .stored import is_pipe, read_file
from .trust import Trust

__all__ = ["LazyFrame", "Source"]

_CAMERA = re.compile(r"(?:camera:?)?([0-9]{0,3})|/dev/(?:video|v4l/).+")
_DEMO_FPS = 30
_FIRST_BACKOFF = 0.5  # seconds
_MAX_BACKOFF = 8.0  # seconds
_MAX_CLOCK_ERROR = 0.5  # seconds; more than a network camera's jitter
_IDLE_SECONDS = 1.0  # between the frames of a stored source that nobody wants

logger = logging.getLogger("sparsecast")


def _read_demo() -> SourceFrames:
    for index in itertools.count():
        yield SourceFrame(partial(demo_frame, index), index / _DEMO_FPS, stored_fps=_DEMO_FPS)


class Source:
    """Plays a source in real time, and opens it again whenever it fails.

    Args:
        source: "demo", a camera's number or device, a URL, a file or folder, or "-".
        loop: Whether to start again at the end.
        ca: A PEM file with a camera's own certificate, or its issuer's.
        audio: Whether to read its sound too.
        microphone: The name of one whose sound goes with it, in place of its own.

    Attributes:
        remote: Whether it is a URL or a pipe, whose first frame may be long in coming.
        idle_fps: While a stored source is slowed down for want of viewers, its true frame rate.
    """

    def __init__(
        self,
        source: str,
        loop: bool = True,
        ca: str | os.PathLike[str] | None = None,
        audio: bool = False,
        microphone: str | None = None,
    ) -> None:
        self._audio = audio and not microphone
        self._microphone = Microphone(microphone) if microphone else None
        self._origin = 0.0  # the Unix time of the source's time 0
        self.remote = is_url(source) or is_pipe(source)
        self.idle_fps: float | None = None
        self.stop = threading.Event()
        self._source = source
        self._loop = loop and source != "-"
        self._trust = Trust(ca)
        self._opened: tuple[SourceFrame, SourceFrames] | None = None
        self._stall_factor = 1

    def open(self) -> None:
        """Reads the first frame, so that a missing source is found out now. Raises MediaError."""
        if self._opened:
            return
        frames = self._read()
        first = next(filter(None, frames), None)
        if not first:
            raise MediaError(f"cannot read {public_name(self._source)}: it holds no whole frame")
        self._opened = first, frames

    def _read(self) -> SourceFrames:
        if self._audio and (self._source == "demo" or _CAMERA.fullmatch(self._source)):
            self._audio = False
            logger.warning("%s has no sound of its own; name a --microphone", self._source)
        if self._source == "demo":
            return _read_demo()
        if camera := _CAMERA.fullmatch(self._source):
            return read_camera(self._source if camera[1] is None else int(camera[1] or 0))
        if not self.remote:
            return read_file(self._source, self._loop, self._audio)
        from .remote import read_remote  # it imports PyAV, which takes a while

        return read_remote(
            self._source, self._trust, self._loop, self.stop, self._stall_factor, self._audio
        )

    def play(
        self,
        deliver: Callable[[LazyFrame], object],
        offline: Callable[[], object] = lambda: None,
        wanted: threading.Event | None = None,
        deliver_sound: Callable[[AudioChunk], object] = lambda chunk: None,
    ) -> None:
        """Delivers frames until `stop` is set, or the source ends and is not to loop.

        While `wanted` is clear, a stored source gives one frame a second. Only an exception
        from one of the callbacks ends it early.
        """
        if self._microphone:
            arguments = deliver_sound, self.stop
            threading.Thread(
                None, self._microphone.play, "sparsecast-microphone", arguments, daemon=True
            ).start()
        with closing(self._persist()) as frames:
            clock = PlayoutClock()
            for frame in frames:
                if frame is None:
                    offline()
                    continue
                now = time.monotonic()
                self.stop.wait(clock.due(frame.time, frame.deadline, now) - now)
                if self.stop.is_set():
                    return
                idle = wanted is not None and not wanted.is_set()
                self.idle_fps = frame.stored_fps if idle else None
                if self._audio:
                    frame = self._stamped(frame)
                for chunk in frame.sound:
                    deliver_sound(chunk)
                if frame.convert:
                    deliver(frame.convert)
                if wanted and self.idle_fps:
                    wanted.wait(_IDLE_SECONDS)
                    clock = PlayoutClock()

    def _stamped(self, frame: SourceFrame) -> SourceFrame:
        """Gives picture and sound their own spacing, on a clock that stays near Unix time."""
        if abs(self._origin + frame.time - time.time()) > _MAX_CLOCK_ERROR:
            self._origin = time.time() - frame.time
        stamp = self._origin + frame.time
        convert = frame.convert
        sound = [c if c.timestamp is None else c.at(stamp + c.timestamp) for c in frame.sound]
        return frame._replace(
            convert=(lambda: convert().at(stamp)) if convert else None, sound=sound
        )

    def _persist(self) -> SourceFrames:
        """Returns the frames of one attempt after another, with None after each failure."""
        backoff = _FIRST_BACKOFF
        said = ""
        while not self.stop.is_set():
            began = time.monotonic()
            count = 0
            try:
                for frame in self._attempt():
                    count += frame is not None
                    yield frame
                if not self._loop or self.stop.is_set():
                    return
                raise MediaError(f"{public_name(self._source)} has ended")
            except Exception as error:
                if self._source == "-" and not (count and self.remote):  # it has no more to give
                    raise
                if time.monotonic() - began > 2 * _MAX_BACKOFF and count:
                    backoff = _FIRST_BACKOFF
                    said = ""
                if count == 1:  # it may be a camera that is slower than the stall limit
                    self._stall_factor = min(2 * self._stall_factor, 8)
                problem = self._describe(error)
                if problem != said:
                    logger.warning("%s; trying again", problem)
                said = problem
            yield None
            self.stop.wait(backoff)
            backoff = min(2 * backoff, _MAX_BACKOFF)

    def _attempt(self) -> SourceFrames:
        self.open()
        assert self._opened
        first, frames = self._opened
        self._opened = None
        with closing(frames):
            yield first
            yield from frames

    def _describe(self, error: Exception) -> str:
        if isinstance(error, MediaError | DecodeError):
            return str(error)
        # A library's own message may quote any part of the URL.
        return f"cannot read {public_name(self._source)}: unexpected {type(error).__name__}"
