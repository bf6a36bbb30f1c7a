"""Reads whatever PyAV reads, a folder of images, or a pipe."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path

import av
from av.container import InputContainer

from ..errors import MediaError
from ..frame import Frame
from ..sound import AudioChunk
from .demux import (
    has_clock_jumps,
    nominal_fps,
    open_container,
    open_input,
    read_packets,
    video_stream,
)
from .folders import images_in
from .frame_reader import FrameReader
from .output import DEFAULT_FPS
from .video_decoder import DAMAGED, DecodedFrame, VideoDecoder

_DURATION_SLACK = 2.5  # frames by which a sound file's stated duration may exceed its packets'

logger = logging.getLogger("sparsecast")


def read_sound(path: str) -> Iterator[AudioChunk]:
    """Opens the file for itself. Time starts with the video, if there is any. Raises MediaError."""
    from ..sound.media import TrackDecoder, sound_stream

    try:
        with open_input(f"file:{path}") as container:
            if not (stream := sound_stream(container)):
                return
            first = next(iter(container.streams.video), stream)
            start = float((first.start_time or 0) * (first.time_base or 0))
            decoder = TrackDecoder(stream)
            for packet in read_packets(container, stream):
                yield from decoder.decode(packet, -start)
    except av.FFmpegError as error:
        raise MediaError(f"cannot read the sound of {path}: {error.strerror}") from None


class MediaReader(FrameReader):
    """Iterates once over upright, progressive frames, with rising timestamps from zero.

    Attributes:
        fps: The nominal frame rate.
        frame_count: What the file claims, or None.
        warnings: What was lost or left out so far. Each is also logged, unless `quiet`.
    """

    def __init__(
        self, path: str | os.PathLike[str], quiet: bool = False, audio: bool = False
    ) -> None:
        self.fps = DEFAULT_FPS
        self.frame_count: int | None = None
        self.warnings: list[str] = []
        self._path = os.fspath(path)
        self._quiet = quiet
        self._container: InputContainer | None = None
        if os.path.isdir(self._path):
            images = images_in(path)
            if not images:
                raise MediaError(f"{self._path} holds no images")
            self.frame_count = len(images)
            self._frames = self._at_least_one(self._read_images(images))
            return
        self._container = open_container(self._path)
        stream = video_stream(self._container, self._path)
        self.fps = nominal_fps(stream)
        self.frame_count = stream.frames or None
        if self._container.streams.audio and not audio:
            self._warn("its audio is dropped; pass --audio, or audio=True, to keep it")
        self._frames = self._at_least_one(self._read_video(self._container, stream))

    def _warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if not self._quiet:
                logger.warning("%s: %s", self._path, message)

    def _at_least_one(self, frames: Iterator[Frame]) -> Iterator[Frame]:
        first = next(frames, None)
        if first is None:
            raise MediaError(f"cannot read {self._path}: it holds no whole frame")
        yield first
        yield from frames

    def _read_images(self, images: list[Path]) -> Iterator[Frame]:
        for index, image in enumerate(images):
            try:
                with MediaReader(image, quiet=True) as reader:
                    frame = next(reader)
            except MediaError as error:
                self._warn(f"an image is left out: {error}")
                continue
            for warning in reader.warnings:
                self._warn(warning)
            yield frame.at(index / self.fps)

    def _read_video(self, container: InputContainer, stream: av.VideoStream) -> Iterator[Frame]:
        try:
            for decoded in self._decode(container, stream):
                yield decoded.convert().at(decoded.time)
        except (ValueError, av.FFmpegError) as error:
            raise MediaError(f"cannot read {self._path}: {error}") from None

    def _decode(self, container: InputContainer, stream: av.VideoStream) -> Iterator[DecodedFrame]:
        decoder = VideoDecoder.of(container, stream, self._warn)
        packets = 0
        end_time = 0.0
        end_offset = 0
        try:
            for packet in read_packets(container, stream):
                packets += 1
                end_offset = (packet.pos or 0) + packet.size
                ticks = (packet.pts or packet.dts or 0) + (packet.duration or 0)
                end_time = max(end_time, float(ticks * packet.time_base))
                yield from decoder.decode(packet)
        except av.FFmpegError:
            self._warn(DAMAGED)
        yield from decoder.decode(None)

        leftover = container.format.name == "yuv4mpegpipe" and (container.size or 0) > end_offset
        missing_time = _stated_duration(container, stream) - end_time
        short = end_time > 0 and missing_time > _DURATION_SLACK / self.fps
        if leftover or (short and packets != self.frame_count):
            self._warn(DAMAGED)

    def audio(self) -> Iterator[AudioChunk]:
        """Yields all of the file's sound, on the clock of its frames."""
        if self._path == "-":
            raise MediaError(
                "the sound of standard input cannot be read beside its video; use a file"
            )
        return read_sound(self._path) if self._container else iter(())

    def close(self) -> None:
        super().close()
        if self._container:
            self._container.close()


def _stated_duration(container: InputContainer, stream: av.VideoStream) -> float:
    """Returns seconds of video that the file promises, or 0."""
    if has_clock_jumps(container):  # such formats state none, and FFmpeg's estimate spans the jumps
        return 0.0
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    return (container.duration or 0) / av.time_base if len(container.streams) == 1 else 0.0
