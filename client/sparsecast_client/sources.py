"""Where live frames come from: the demo, a camera, a network camera or a looped file."""

import itertools
import logging
import re
import threading
import time
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from typing import Any

import sparsecast
from sparsecast import Frame, MediaError

from .demo import demo_frame

LazyFrame = Callable[[], Frame]
"""Converts a picture only if someone wants it."""

Pictures = Generator[tuple[float | None, LazyFrame], None, None]
"""With the time at which each is due, or None for a source that sets its own pace."""

NETWORK_SECONDS = 5.0
_LONGEST_WAIT = 8.0
_IDLE_SECONDS = 1.0

logger = logging.getLogger("sparsecast")


def public_name(source: str) -> str:
    """A source as it may be logged. Of a URL only the host is kept: the rest may be secret."""
    scheme, found, rest = source.partition("://")
    if not found:
        return source
    return f"{scheme}://{re.split('[/?#]', rest.rpartition('@')[2])[0]}"


def import_opencv(purpose: str) -> Any:
    try:
        import cv2
    except ImportError as error:
        raise MediaError(
            f"{purpose} needs OpenCV: pip install 'sparsecast[camera]' ({error})"
        ) from None
    return cv2


def _demo() -> Pictures:
    for index in itertools.count():
        yield index / 30, partial(demo_frame, index)


def _camera(device: int | str) -> Pictures:
    cv2 = import_opencv("a camera")
    if hasattr(logs := getattr(cv2.utils, "logging", cv2), "setLogLevel"):  # it moves by version
        logs.setLogLevel(0)
    capture = cv2.VideoCapture(device)
    try:
        if not capture.isOpened():
            raise MediaError(
                f"cannot open camera {device}: it is missing, in use, or not permitted"
            )
        # Uncompressed 720p exceeds USB 2's bandwidth at 30 fps.
        capture.set(cv2.CAP_PROP_FOURCC, int.from_bytes(b"MJPG", "little"))
        settings = cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT, cv2.CAP_PROP_FPS
        for setting, value in zip(settings, (1280, 720, 30), strict=True):
            capture.set(setting, value)
        coding = (int(capture.get(cv2.CAP_PROP_FOURCC)) & 0xFFFFFFFF).to_bytes(4, "little")
        logger.info(
            "camera %s gives %dx%d at %g fps as %r",
            device,
            *map(capture.get, settings),
            coding.decode("latin-1"),
        )
        while (result := capture.read())[0]:
            yield None, partial(Frame.from_bgr, result[1])
        raise MediaError(f"camera {device} stopped giving frames")
    finally:
        capture.release()


def _network(url: str) -> Pictures:
    import av

    from sparsecast.files.convert import Converter
    from sparsecast.files.media_reader import open_input

    options = {"rtsp_transport": "tcp", "probesize": "65536", "analyzeduration": "300000"}
    try:
        with open_input(url, options=options, timeout=NETWORK_SECONDS) as container:
            if not container.streams.video:
                raise MediaError(f"{public_name(url)} has no video")
            stream = container.streams.video[0]
            for packet in container.demux(stream):
                try:
                    pictures = stream.decode(packet)
                except av.InvalidDataError:
                    continue
                for picture in pictures:
                    # A camera delivers on time already; a file behind a URL has to be paced.
                    due = picture.time if container.duration else None
                    yield due, partial(Converter(stream.sample_aspect_ratio), picture, None)
    except av.FFmpegError as error:
        cause = "no answer in time" if isinstance(error, av.ExitError) else error.strerror
        raise MediaError(f"cannot read {public_name(url)}: {cause}") from None
    raise MediaError(f"{public_name(url)} has ended")


def _file(path: str, loop: bool) -> Pictures:
    start = 0.0
    for turn in itertools.count():
        first = last = None
        with sparsecast.open(path, quiet=turn > 0) as reader:
            for frame in reader:
                last = frame.timestamp or 0.0
                first = last if first is None else first
                yield start + last - first, partial(frame.at, None)
        if first is None or last is None:
            raise MediaError(f"cannot read {path}: it holds no whole frame")
        if not loop or path == "-":
            return
        start += last - first + 1 / reader.fps


class Source:
    """Reads `source`: "demo", a camera's number or device, a URL, or a file or folder."""

    def __init__(self, source: str, loop: bool = True) -> None:
        self._source, self._loop = source, loop
        self._pictures: Pictures | None = None
        self._first: list[tuple[float | None, LazyFrame]] = []
        self.remote = "://" in source
        self.stop = threading.Event()

    def open(self) -> Pictures:
        """Reads the first picture, so that a missing source is found out now. Raises MediaError."""
        if self._pictures:
            return self._pictures
        if self._source == "demo":
            pictures = _demo()
        elif camera := re.fullmatch(
            r"(?:camera:?)?([0-9]{0,3})|/dev/(?:video|v4l/).+", self._source
        ):
            pictures = _camera(self._source if camera[1] is None else int(camera[1] or 0))
        else:
            pictures = _network(self._source) if self.remote else _file(self._source, self._loop)
        self._first, self._pictures = [next(pictures)], pictures
        return pictures

    def play(
        self,
        deliver: Callable[[LazyFrame], object],
        offline: Callable[[], object] = lambda: None,
        wanted: threading.Event | None = None,
    ) -> None:
        """Delivers pictures in real time until `stop` is set, and reopens a source that fails.

        While `wanted` is clear, a file or the demo gives one picture a second.
        """
        wait = 0.5
        while not self.stop.is_set():
            began = time.monotonic()
            try:
                with closing(self.open()) as pictures:
                    self._pictures = None
                    self._pace(itertools.chain(self._first, pictures), deliver, wanted)
                return
            except (MediaError, sparsecast.DecodeError) as error:
                wait = 0.5 if time.monotonic() - began > 2 * _LONGEST_WAIT else wait
                logger.warning("%s; trying again in %g s", error, wait)
                offline()
                self.stop.wait(wait)
                wait = min(2 * wait, _LONGEST_WAIT)

    def _pace(
        self, pictures: Any, deliver: Callable[[LazyFrame], object], wanted: threading.Event | None
    ) -> None:
        origin = -float("inf")
        for due, picture in pictures:
            if due is not None:
                # After a stall the clock restarts; the source does not race to catch up.
                origin = max(
                    origin, time.monotonic() - due - (0.2 if origin > -float("inf") else 0)
                )
                self.stop.wait(max(origin + due - time.monotonic(), 0))
            if self.stop.is_set():
                return
            deliver(picture)
            if due is not None and wanted and not wanted.is_set():
                wanted.wait(_IDLE_SECONDS)
                origin = time.monotonic() - due
