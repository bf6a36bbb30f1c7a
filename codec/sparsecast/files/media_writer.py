"""Writes frames as y4m, MP4, MKV or PNG. A file keeps its first frame's size."""

import re
import sys
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import av
import numpy as np

from ..errors import MediaError
from ..frame import Frame
from .convert import fitted, square_pixels, to_av
from .images import image_bytes
from .output import Writer, check_writable, create

_CLOCK = Fraction(1, 90000)


class Y4mWriter(Writer):
    """The format has no timestamps, so each frame is written once, at the nominal rate."""

    def __init__(self, path: Path, fps: float, overwrite: bool) -> None:
        super().__init__(fps)
        self._target = path, overwrite
        self._to_stdout = str(path) == "-"
        if not self._to_stdout:
            check_writable(path, overwrite)
        self._file: BinaryIO
        self._first: Frame | None = None

    def _write(self, frame: Frame, time: float) -> None:
        if not self._first:
            self._file = sys.stdout.buffer if self._to_stdout else create(*self._target)
            self._first = frame
            rate = Fraction(self.fps).limit_denominator(1001)
            self._file.write(
                f"YUV4MPEG2 W{frame.width} H{frame.height} F{rate.numerator}:{rate.denominator} Ip "
                f"A{frame.look.aspect[0]}:{frame.look.aspect[1]} C420jpeg "
                f"XCOLORRANGE={'FULL' if frame.look.full_range else 'LIMITED'}\n".encode()
            )
        planes = fitted(frame, self._first).planes
        self._file.write(b"".join([b"FRAME\n", *(plane.tobytes() for plane in planes)]))

    def close(self) -> None:
        if self._to_stdout:
            sys.stdout.buffer.flush()
        elif self._first:
            self._file.close()


class PngWriter(Writer):
    """`a%04d.png` numbers its frames from 1; `a.png` is followed by `a-000002.png` and so on."""

    def __init__(self, path: Path, fps: float, overwrite: bool) -> None:
        super().__init__(fps)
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
    """Visually lossless H.264. An odd size needs 4:4:4, since 4:2:0 H.264 has none."""

    def __init__(self, path: Path, fps: float, overwrite: bool) -> None:
        super().__init__(fps)
        check_writable(path, overwrite)
        self._path = path
        self._overwrite = overwrite
        self._container: av.container.OutputContainer
        self._closed = False
        self._first: Frame | None = None
        self._tick = -100

    def _start(self, frame: Frame) -> None:
        create(self._path, self._overwrite).close()
        kind = "matroska" if self._path.suffix.lower() == ".mkv" else "mp4"
        # By name, because PyAV loses a KeyboardInterrupt, and the data, in a file object's write.
        self._container = av.open(f"file:{self._path}", "w", format=kind)
        rate = Fraction(self.fps).limit_denominator(1001)
        self._stream = self._container.add_stream(
            "libx264", rate, {"crf": "14", "preset": "veryfast"}
        )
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
        # Matroska counts milliseconds, so frames are kept at least one apart.
        self._tick = max(round((time - (self._first.timestamp or 0)) / _CLOCK), self._tick + 90)
        picture.pts = self._tick
        picture.time_base = _CLOCK
        self._mux(picture)

    def _mux(self, picture: av.VideoFrame | None) -> None:
        try:
            for packet in self._stream.encode(picture):
                packet.duration = round(1 / self.fps / _CLOCK)
                self._container.mux(packet)
        except av.FFmpegError as error:
            raise MediaError(f"cannot write {self._path}: {error.strerror}") from None

    def close(self) -> None:
        if self._first and not self._closed:
            self._closed = True
            with self._container:
                self._mux(None)


WRITERS = {".y4m": Y4mWriter, ".png": PngWriter, ".mp4": H264Writer, ".mkv": H264Writer}
