"""Opens containers with PyAV, and reads their video packets."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeAlias, cast

import av
from av.container import Flags, InputContainer

from ..errors import MediaError, OnlyAudio
from .output import DEFAULT_FPS

CodedPacket: TypeAlias = "av.Packet[Any]"

_GENERATE_PTS = cast(int, Flags.gen_pts.value)
_TS_DISCONT = cast(int, av.format.Flags.ts_discont.value)
_NO_TIMESTAMPS = cast(int, av.format.Flags.no_timestamps.value)
_TEXT_FORMATS = {"tty", "bin", "adf", "idf", "xbin"}  # FFmpeg would draw these as ANSI art


def open_input(source: Any, **options: Any) -> InputContainer:
    """`av.open` of a URL or a file object, whatever the encoding of its tags."""
    if int(av.__version__.partition(".")[0]) < 19:  # later ones need no telling, and refuse it
        options["metadata_errors"] = "ignore"
    container = av.open(source, **options)
    assert isinstance(container, InputContainer)
    # PyAV asks FFmpeg to invent missing timestamps. They come out of order where there are
    # B-frames, and inventing them holds packets back.
    container.flags &= ~_GENERATE_PTS
    return container


def video_stream(container: InputContainer, name: str) -> av.VideoStream:
    """Returns the main video. Without one it closes the container, and raises MediaError."""
    cover = av.stream.Disposition.attached_pic
    videos = [stream for stream in container.streams.video if not stream.disposition & cover]
    decodable = [stream for stream in videos if stream.codec_context]
    if decodable and container.format.name not in _TEXT_FORMATS:
        best = container.streams.best("video")
        return next((stream for stream in decodable if stream is best), decodable[0])
    cause = "it is not a video or an image"
    kind = MediaError
    if videos and not decodable:
        cause = "FFmpeg has no decoder for its video"
    elif container.streams.audio:
        cause = "it holds only audio"
        kind = OnlyAudio
    container.close()
    raise kind(f"cannot read {name}: {cause}")


def open_container(path: str) -> InputContainer:
    """Returns a file that holds video or an image, or "-" for standard input. Raises MediaError."""
    if path != "-" and os.path.isfile(path) and not os.path.getsize(path):
        raise MediaError(f"{path} is empty")
    try:
        # "file:" keeps a colon in a name from being read as a protocol.
        container = open_input(sys.stdin.buffer if path == "-" else f"file:{path}")
    except av.FFmpegError as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not a video or an image"
        raise MediaError(f"cannot read {path}: {cause}") from None
    video_stream(container, path)
    return container


def nominal_fps(stream: av.VideoStream) -> float:
    # In a raw bitstream the average is only the demuxer's default of 25.
    raw = stream.container.format.flags & _NO_TIMESTAMPS
    stated = None if raw else stream.average_rate
    rates = (float(rate) for rate in (stated, stream.guessed_rate, stream.average_rate) if rate)
    return next((rate for rate in rates if 0.01 <= rate <= 240), DEFAULT_FPS)


def has_clock_jumps(container: InputContainer) -> bool:
    """Returns whether the format allows discontinuous timestamps, as MPEG-TS does."""
    return bool(container.format.flags & _TS_DISCONT)


def read_packets(container: InputContainer, *streams: av.stream.Stream) -> Iterator[CodedPacket]:
    """Yields these streams' packets, or all, without the empty ones that PyAV adds at the end."""
    # While adding those, PyAV 18 looks up streams that appeared after the container was opened.
    with suppress(IndexError):
        for packet in container.demux(*streams):
            if packet.size:
                yield packet
