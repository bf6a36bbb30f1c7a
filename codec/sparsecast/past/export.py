"""Turns a span of the past into an MP4 that plays everywhere."""

import heapq
import io
from collections.abc import Callable, Iterator
from itertools import takewhile
from pathlib import Path

import av
import numpy as np
from av.container import OutputContainer

from ..decoder import Decoder
from ..encoding.scaling import full_size_of
from ..errors import MediaError
from ..files import records
from ..files.convert import resized
from ..files.media_writer import H264File, H264Writer
from ..files.output import Timing
from ..files.records import Record
from ..frame import Frame, Reception
from ..look import Look
from ..sound import AudioChunk, SoundPacket
from ..sound.decoder import SoundDecoder
from .replay import frames_of

ChunkSource = Callable[[float], Iterator[list[Record]]]
"""Gives a stream's chunks, from the one that was playing at a Unix time."""

# One thread, since live streams may need the others.
_X264_OPTIONS = {"crf": "18", "preset": "veryfast", "tune": "zerolatency", "threads": "1"}
_STREAMING_OPTIONS = {"movflags": "delay_moov+default_base_moof+cmaf", "frag_duration": "500000"}
_STILL_SECONDS = 1.0  # between pictures while there is only sound
_SIZE_WITHOUT_VIDEO = 320, 180
_MIN_PIECE = 1 << 16  # bytes


class EmptySpan(MediaError):
    """Nothing was kept of that time."""


class _ClipFile(H264File):
    x264_options = _X264_OPTIONS | {"threads": "0"}


class _ClipStream(H264Writer):
    """A fragmented MP4, which needs no going back."""

    x264_options = _X264_OPTIONS

    def __init__(self, timing: Timing) -> None:
        super().__init__("the clip", timing)
        self.unsent = bytearray()

    def _open(self) -> OutputContainer:
        return av.open(_Appender(self.unsent), "w", "mp4", container_options=_STREAMING_OPTIONS)


class _Appender(io.RawIOBase):
    def __init__(self, target: bytearray) -> None:
        self._target = target

    def writable(self) -> bool:
        return True

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self._target += data
        return len(data)


def _even(frame: Frame) -> Frame:
    """Repeats the last row or column of an odd size, which 4:2:0 H.264 cannot have."""
    y, u, v = frame.planes
    padded = np.pad(y, ((0, frame.height % 2), (0, frame.width % 2)), "edge")
    return Frame((padded, u, v), frame.timestamp, frame.look)


class Clip:
    """What arrived from `start` to `end`. Making it reads the span once, without decoding it.

    Raises:
        EmptySpan: It has no picture and no sound.
    """

    def __init__(self, source: ChunkSource, start: float, end: float, draw: bool) -> None:
        self._source = source
        self._start = start
        self._end = end
        self._draws = draw
        self._sizes: set[tuple[int, int]] = set()
        self._has_audio = False
        times: list[float] = []  # only the first and the last are kept
        frames = 0
        for chunk in self._chunks():
            for record, packet in records.packets_in(chunk):
                if sequence := packet.header.sequence:
                    self._sizes.add((sequence.width, sequence.height))
                if self._has(record):
                    frames += 1
                    times = [*times[:1], record.seconds]
            self._has_audio |= any(r.kind == records.SOUND and self._has(r) for r in chunk)
        if not (frames or self._has_audio):
            raise EmptySpan("nothing was kept of that span")
        seconds = times[-1] - times[0] if times else 0
        fps = min(max((frames - 1) / seconds, 1), 240) if seconds > 0 else None
        self._timing = Timing(fps, real_time=True, has_audio=self._has_audio)

    def _has(self, record: Record) -> bool:
        return self._start <= record.seconds <= self._end

    def _chunks(self) -> Iterator[list[Record]]:
        return takewhile(lambda chunk: chunk[0].seconds <= self._end, self._source(self._start))

    def _finished(self, frame: Frame) -> Frame:
        arrived = frame.arrived or 0.0
        size = full_size_of((frame.width, frame.height), self._sizes)
        frame = resized(frame, *size, Look(frame.look.matrix, False, frame.look.aspect))
        if self._draws and (frame.attachments.data or "masks" in frame.arrays):
            from ..drawing import drawn

            frame = drawn(frame)
        frame = _even(frame)
        return frame.received(Reception(arrived, (frame.width, frame.height)))

    def _in_order(self) -> Iterator[tuple[float, Frame | AudioChunk]]:
        """Yields each with its arrival, also those before the span."""
        decoder = Decoder()
        sound_decoder = SoundDecoder()

        def sounds(chunk: list[Record]) -> Iterator[tuple[float, Frame | AudioChunk]]:
            for record in chunk:
                if record.kind == records.SOUND and (packet := SoundPacket.parse(record.payload)):
                    yield record.seconds, sound_decoder.decode(packet)

        for chunk in self._chunks():
            frames = ((frame.arrived or 0.0, frame) for frame in frames_of(chunk, decoder))
            merged = heapq.merge(frames, sounds(chunk), key=lambda pair: pair[0])
            yield from takewhile(lambda pair: pair[0] <= self._end, merged)

    def _write_into(self, writer: H264Writer) -> Iterator[None]:
        """Yields after each frame."""
        width, height = max(self._sizes, default=_SIZE_WITHOUT_VIDEO)
        picture = Frame.from_rgb(np.zeros((height, width), np.uint8))
        shown: Frame | None = None  # the last picture, or the one that sound alone will start with
        for arrived, item in self._in_order():
            if isinstance(item, Frame):
                picture = item
            if arrived < self._start:
                continue
            if isinstance(item, AudioChunk):
                writer.write_audio(item)
                picture = picture.at(item.timestamp).received(None, arrived)
                shown = shown or picture
                if arrived - (shown.arrived or 0) < _STILL_SECONDS:
                    continue
                if not writer.frame_count:
                    writer.write(self._finished(shown))
            writer.write(self._finished(picture))
            shown = picture
            yield
        if shown and not writer.frame_count:
            writer.write(self._finished(shown))

    def save(self, path: Path, overwrite: bool) -> int:
        """Returns the count of its frames. Raises MediaError."""
        with _ClipFile(path, self._timing, overwrite) as writer:
            for _ in self._write_into(writer):
                pass
        if not writer.frame_count:
            raise EmptySpan("no picture of that span can be decoded")
        return writer.frame_count

    def pieces(self) -> Iterator[bytes]:
        """Yields the file's bytes, and works only as they are taken."""
        with _ClipStream(self._timing) as writer:
            for _ in self._write_into(writer):
                if len(writer.unsent) >= _MIN_PIECE:
                    yield bytes(writer.unsent)
                    writer.unsent.clear()
        yield bytes(writer.unsent)
