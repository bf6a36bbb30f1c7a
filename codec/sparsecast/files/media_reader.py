"""Reads whatever PyAV reads, a folder of images, or a pipe."""

import logging
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Self

import av
from av.container import InputContainer

from ..errors import MediaError
from ..frame import Frame
from .convert import Converter, display_matrix, filter_graph, loss

IMAGES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
DEFAULT_FPS = 30.0
_TEXT_FORMATS = {"tty", "bin", "adf", "idf", "xbin"}  # FFmpeg would draw these as ANSI art

logger = logging.getLogger("sparsecast")


def open_input(source: str | BinaryIO, **options: Any) -> InputContainer:
    """`av.open`, whatever the encoding of the source's tags."""
    if int(av.__version__.partition(".")[0]) < 19:  # later ones need no telling, and refuse it
        options["metadata_errors"] = "ignore"
    container = av.open(source, **options)
    assert isinstance(container, InputContainer)
    return container


def open_container(path: str) -> InputContainer:
    if path != "-" and os.path.isfile(path) and not os.path.getsize(path):
        raise MediaError(f"{path} is empty")
    try:
        # "file:" keeps a colon in a name from being read as a protocol.
        container = open_input(sys.stdin.buffer if path == "-" else f"file:{path}")
    except av.FFmpegError as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not a video or an image"
        raise MediaError(f"cannot read {path}: {cause}") from None
    cover = av.stream.Disposition.attached_pic
    videos = [stream for stream in container.streams.video if not stream.disposition & cover]
    if container.format.name in _TEXT_FORMATS or not videos:
        cause = (
            "it holds only audio" if container.streams.audio else "it is not a video or an image"
        )
        container.close()
        raise MediaError(f"cannot read {path}: {cause}")
    return container


class _Deinterlacer:
    def __init__(self, first: av.VideoFrame) -> None:
        self.shape = first.width, first.height, first.format.name
        self._graph = filter_graph(first, "bwdif", "mode=send_frame:deint=interlaced")

    def push(self, picture: av.VideoFrame | None) -> Iterator[av.VideoFrame]:
        self._graph.vpush(picture)
        while True:
            try:
                yield self._graph.vpull()
            except (av.BlockingIOError, av.EOFError):
                return


def progressive(pictures: Iterator[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    """Deinterlaces pictures that say they are interlaced, one out for one in."""
    running: _Deinterlacer | None = None
    for picture in pictures:
        if running and running.shape != (picture.width, picture.height, picture.format.name):
            yield from running.push(None)
            running = None
        if not running and picture.interlaced_frame:
            running = _Deinterlacer(picture)
        yield from running.push(picture) if running else [picture]
    if running:
        yield from running.push(None)


def _natural_order(path: Path) -> list[tuple[int, str]]:
    return [(int(digits or 0), text) for text, digits in re.findall(r"(\D*)(\d*)", path.name)]


class MediaReader:
    """Iterates once over upright, progressive frames, with rising timestamps from zero.

    Attributes:
        fps: The nominal frame rate.
        frame_count: What the file claims, or None.
        warnings: What was lost or left out so far. Each is also logged, unless `quiet`.
    """

    def __init__(self, path: str | os.PathLike[str], quiet: bool = False) -> None:
        self._path, self._quiet = os.fspath(path), quiet
        self.fps, self.warnings = DEFAULT_FPS, list[str]()
        self.frame_count: int | None = None
        self._container: InputContainer | None = None
        if os.path.isdir(self._path):
            images = [file for file in Path(path).iterdir() if file.suffix.lower() in IMAGES]
            if not images:
                raise MediaError(f"{self._path} holds no images")
            self.frame_count = len(images)
            self._frames = self._read_images(sorted(images, key=_natural_order))
            return
        self._container = open_container(self._path)
        stream = self._container.streams.best("video")
        assert isinstance(stream, av.VideoStream)
        rates = (float(rate) for rate in (stream.average_rate, stream.guessed_rate) if rate)
        self.fps = next((rate for rate in rates if 0.01 <= rate <= 240), DEFAULT_FPS)
        self.frame_count = stream.frames or None
        if self._container.streams.audio:
            self._warn("its audio is dropped; sparsecast carries video only")
        self._frames = self._read_video(self._container, stream)

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if not self._quiet:
                logger.warning("%s: %s", self._path, message)

    def _read_images(self, images: list[Path]) -> Iterator[Frame]:
        for index, image in enumerate(images):
            with MediaReader(image, self._quiet) as reader:
                yield next(reader).at(index / self.fps)

    def _decode(self, container: InputContainer, stream: av.VideoStream) -> Iterator[av.VideoFrame]:
        damage = "it is damaged or cut short; the frames that could be read are kept"
        packets, end, position = 0, 0.0, 0
        try:
            for packet in container.demux(stream):
                if packet.size:
                    packets, position = packets + 1, (packet.pos or 0) + packet.size
                    end = max(
                        end, float(((packet.pts or 0) + (packet.duration or 0)) * packet.time_base)
                    )
                try:
                    pictures = stream.decode(packet)
                except av.FFmpegError:
                    self._warn(damage)
                    continue
                if packet.is_corrupt or any(picture.is_corrupt for picture in pictures):
                    self._warn(damage)
                yield from pictures
        except av.FFmpegError:
            self._warn(damage)
            yield from stream.decode(None)
        promised = stream.duration * float(stream.time_base or 0) if stream.duration else 0
        if not promised and len(container.streams) == 1:
            promised = (container.duration or 0) / 1e6
        leftover = container.format.name == "yuv4mpegpipe" and (container.size or 0) > position
        if leftover or (end and packets != self.frame_count and end < promised - 2.5 / self.fps):
            self._warn(damage)

    def _read_video(self, container: InputContainer, stream: av.VideoStream) -> Iterator[Frame]:
        convert: Converter | None = None
        offset: float | None = None
        last = -1 / self.fps
        for picture in progressive(self._decode(container, stream)):
            if message := loss(picture):
                self._warn(message)
            timestamp = last + 1 / self.fps
            if picture.pts is not None and picture.time is not None:
                if offset is None or picture.time + offset <= last:
                    offset = timestamp - picture.time
                timestamp = picture.time + offset
            last = timestamp
            try:
                convert = convert or Converter(stream.sample_aspect_ratio, display_matrix(picture))
                yield convert(picture, timestamp)
            except (ValueError, av.FFmpegError) as error:
                raise MediaError(f"cannot read {self._path}: {error}") from None
        if last < 0:
            raise MediaError(f"cannot read {self._path}: it holds no whole frame")

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        return next(self._frames)

    def close(self) -> None:
        self._frames = iter(())
        if self._container:
            self._container.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
