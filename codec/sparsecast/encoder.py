"""Frames to packets."""

from typing import Any

from sparsecast_kernels.formats import NEWEST

from .dictionary import Dictionary, DictionarySource
from .encoding.config import DEFAULT_MAX_DELAY, EncoderConfig, RateTarget
from .encoding.focus import Boxes
from .encoding.stream_encoder import StreamEncoder
from .frame import Frame
from .packet import Packet


class Encoder:
    """Codes one stream: a packet for each frame, with no delay. Use it from one thread at a time.

    Args:
        qp: Quality from 0 (best) to 51, on x264's scale; 27 unless `bitrate` is given.
        bitrate: Bits per second to aim at. With `qp` too it is a ceiling: the stream keeps
            that qp while it needs fewer bits.
        fps: The frame rate that `bitrate` is spread over.
        max_frame_bytes: No packet is larger.
        preset: "fast", "realtime" or "quality".
        solver: "omp" or "mpgbp".
        dictionary: A shipped name, a path or a Dictionary.
        keyint: Frames from one key frame to the next; 0 for only the first.
        backend: "auto", "cpu", "cuda" or "reference".
        threads: CPU threads. The bytes do not depend on it.
        layers: Temporal layers, 1 to 3. Each one dropped from the top halves the frame rate.
        version: The format to write. Older ones take more bits, and older releases read them.
        max_delay: The most seconds, from 0.1, until a packet has crossed a link of exactly
            `bitrate`. Left out, it gives way where frames are too rare or too large for it.

    Raises:
        ValueError: An argument is out of range, or the dictionary cannot be read.
        BackendError: The backend cannot run here.
    """

    def __init__(
        self,
        qp: float | None = None,
        *,
        bitrate: float | str | None = None,
        fps: float = 30,
        max_frame_bytes: int | None = None,
        preset: str = "realtime",
        solver: str = "omp",
        dictionary: DictionarySource = "default",
        keyint: int = 0,
        backend: str = "auto",
        threads: int = 1,
        layers: int = 1,
        version: int = NEWEST,
        max_delay: float = DEFAULT_MAX_DELAY,
    ) -> None:
        config = EncoderConfig.checked(
            qp,
            bitrate=bitrate,
            fps=fps,
            max_frame_bytes=max_frame_bytes,
            preset=preset,
            solver=solver,
            dictionary=dictionary,
            keyint=keyint,
            backend=backend,
            threads=threads,
            layers=layers,
            version=version,
            max_delay=max_delay,
        )
        self._stream = StreamEncoder(config)

    @property
    def qp(self) -> float | None:
        """`qp`, `bitrate` and `fps` can be changed between frames, without a key frame."""
        return self._stream.target.qp

    @qp.setter
    def qp(self, value: float | None) -> None:
        self._stream.retarget(RateTarget.checked(value, self.bitrate, self.fps))

    @property
    def bitrate(self) -> float | None:
        return self._stream.target.bitrate

    @bitrate.setter
    def bitrate(self, value: float | str | None) -> None:
        self._stream.retarget(RateTarget.checked(self.qp, value, self.fps))

    @property
    def fps(self) -> float:
        return self._stream.target.fps

    @fps.setter
    def fps(self, value: float) -> None:
        self._stream.retarget(RateTarget.checked(self.qp, self.bitrate, value))

    @property
    def dictionary(self) -> Dictionary:
        return self._stream.config.dictionary

    @property
    def backend(self) -> str:
        """The backend in use: "cpu", "cuda" or "reference"."""
        return self._stream.backend.name

    def reconstruction(self) -> Frame:
        """Returns the last frame as every decoder shows it."""
        return self._stream.frame_coder.reconstruction()

    def encode(
        self, frame: Frame | Any, key: bool = False, *, focus: Boxes | None = None
    ) -> Packet:
        """Codes a Frame, with its data, or what `Frame.from_rgb` takes, also on the GPU.

        A change of size or look starts with a key frame, as does `key=True`. Bits are
        spent in the `focus` boxes, each (x0, y0, x1, y1) in pixels, at the cost of the rest.

        Raises:
            ValueError: No frame of this size fits `max_frame_bytes` or `max_delay`, or a box is
                malformed.
        """
        return self._stream.encode(frame, key, focus=focus)
