"""Writes frames as MP4, MKV or PNG. A video keeps its first frame's size."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.container import OutputContainer

from ..errors import MediaError
from ..frame import Frame
from ..sound import AudioChunk
from ..sound.media import AacTrack
from .convert import fitted, square_pixels, to_av
from .images import image_bytes
from .output import Timing, Writer, check_writable, create
from .y4m_writer import Y4mWriter

_CLOCK = Fraction(1, 90000)
_MIN_TICKS = 90  # Matroska counts milliseconds, so frames are kept at least one apart
# Each half second reaches the file complete in itself, so a killed program loses no more. On
# closing, an MP4 becomes an ordinary one that is not fragmented.
_MUXER_OPTIONS = {
    "mp4": {"movflags": "hybrid_fragmented+empty_moov", "frag_duration": "500000"},
    "matroska": {"cluster_time_limit": "500"},
}
_MAX_SOUND_LAG = 2.0  # seconds behind the video, after which missing sound is silence
_X264_OPTIONS = {"crf": "14", "preset": "veryfast", "tune": "zerolatency"}  # it holds no frame back


class PngWriter(Writer):
    """`a%04d.png` numbers its frames from 1; `a.png` is followed by `a-000002.png` and so on."""

    def __init__(self, path: Path, timing: Timing, overwrite: bool) -> None:
        super().__init__(timing)
        self._path = path
        self._overwrite = overwrite

    def _write(self, frame: Frame, time: float) -> None:
        number = self.frame_count + 1
        name, numbered = re.subn(r"%0?\d?d", lambda field: field[0] % number, self._path.name)
        if not numbered and number > 1:
            name = f"{self._path.stem}-{number:06d}{self._path.suffix}"
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with create(self._path.with_name(name), self._overwrite) as file:
            file.write(image_bytes(square_pixels(frame).to_rgb()))

    def close(self) -> None:
        pass


class H264Writer(Writer):
    """H.264, and AAC for any sound. An odd size needs 4:4:4, since 4:2:0 H.264 has none."""

    max_step = 6 * 3600  # a sample of an MP4 lasts under 2**31 ticks

    x264_options = _X264_OPTIONS

    def __init__(self, name: object, timing: Timing) -> None:
        super().__init__(timing)
        self._name = name
        self._container: OutputContainer
        self._sound: AacTrack | None = None
        self._closed = False
        self._first: Frame | None = None
        self._last: av.VideoFrame | None = None
        self._tick = 0

    def _open(self) -> OutputContainer:
        raise NotImplementedError

    def _start(self, frame: Frame) -> None:
        self._container = self._open()
        rate = Fraction(self.fps).limit_denominator(1001)
        self._stream = self._container.add_stream("libx264", rate, dict(self.x264_options))
        context = self._stream.codec_context
        picture = to_av(frame)
        context.width = frame.width
        context.height = frame.height
        context.time_base = _CLOCK
        context.pix_fmt = "yuv444p" if (frame.width | frame.height) & 1 else "yuv420p"
        context.colorspace = picture.colorspace
        context.color_range = picture.color_range
        context.sample_aspect_ratio = Fraction(*frame.look.aspect)
        context.max_b_frames = 0
        self._sound = AacTrack(self._container) if self.has_audio else None
        self._first = frame

    def _write(self, frame: Frame, time: float) -> None:
        if not self._first:
            self._start(frame)
        assert self._first
        frame = fitted(frame, self._first)
        picture = to_av(frame)
        if self._stream.codec_context.pix_fmt == "yuv444p":
            y, *chroma = frame.planes
            full = [
                plane.repeat(2, 0).repeat(2, 1)[: frame.height, : frame.width] for plane in chroma
            ]
            picture = av.VideoFrame.from_ndarray(np.stack([y, *full]), format="yuv444p")
        tick = round((time - (self._first.timestamp or 0)) / _CLOCK)
        if self._last:
            longest = round(self.max_step / _CLOCK)
            while tick - self._tick > longest:  # the stream was offline for hours
                self._show(self._last, self._tick + longest)
            tick = max(tick, self._tick + _MIN_TICKS)
        if self._sound:
            with self._writing():
                self._sound.fill_until(float(tick * _CLOCK) - _MAX_SOUND_LAG)
        self._show(picture, tick)

    def _write_audio(self, chunk: AudioChunk, time: float) -> None:
        assert self._sound and self._first
        with self._writing():
            self._sound.write(chunk, time - (self._first.timestamp or 0))

    def _show(self, picture: av.VideoFrame, tick: int) -> None:
        picture.pts = self._tick = tick
        picture.time_base = _CLOCK
        self._last = picture
        self._mux(picture)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except av.FFmpegError as error:
            raise MediaError(f"cannot write {self._name}: {error.strerror}") from None

    def _mux(self, picture: av.VideoFrame | None) -> None:
        with self._writing():
            for packet in self._stream.encode(picture):
                packet.duration = round(1 / self.fps / _CLOCK)
                self._container.mux(packet)

    def close(self) -> None:
        if self._first and not self._closed:
            self._closed = True
            with self._container, self._writing():
                self._mux(None)
                if self._sound:
                    self._sound.fill_until(float(self._tick * _CLOCK))
                    self._sound.close()


class H264File(H264Writer):
    """A visually lossless MP4 or MKV file."""

    def __init__(self, path: Path, timing: Timing, overwrite: bool) -> None:
        super().__init__(path, timing)
        check_writable(path, overwrite)
        self._path = path
        self._overwrite = overwrite

    def _open(self) -> OutputContainer:
        create(self._path, self._overwrite).close()
        kind = "matroska" if self._path.suffix.lower() == ".mkv" else "mp4"
        # By name, because PyAV loses a KeyboardInterrupt, and the data, in a file object's write.
        options = _MUXER_OPTIONS[kind] | {"flush_packets": "1"}
        return av.open(f"file:{self._path}", "w", kind, container_options=options)


WRITERS = {".y4m": Y4mWriter, ".png": PngWriter, ".mp4": H264File, ".mkv": H264File}
