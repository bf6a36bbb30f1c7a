"""How a live stream is encoded, at the server or at the sender."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sparsecast_kernels.driver import PRESETS
from sparsecast_kernels.formats import NEWEST
from sparsecast_kernels.layout import MAX_LAYERS, SOLVERS, Plane
from sparsecast_kernels.thread_pool import usable_processors

from ..arguments import bit_rate, choice, number
from ..dictionary import Dictionary
from ..frame import Frame
from ..packet import Packet
from .config import DEFAULT_MAX_DELAY, DEFAULT_QP, ElasticDelay, EncoderConfig, checked_delay
from .effort import EffortControl
from .stream_encoder import StreamEncoder

MAX_PLAIN_FRAMES = 30
"""Without layers, that a newcomer is left to decode. After more, it gets a key frame."""
QUIET_SECONDS = 0.12
"""A source that gives no frame for so long has its last one coded again, if a key frame is owed."""

_OPTIONS = ("qp", "bitrate", "preset", "solver")
_CEILING = 2e6 / (1280 * 720 * 30)  # bits per pixel without a `bitrate`: 2 Mbit/s at 720p30
_MIN_CEILING = 100e3  # bits per second; small or slow streams need more for each pixel
_MIN_BITRATE = 1000  # that an encoder takes
# A frame's time on the link. A longer burst loses several segments, and holds up the next frames.
_BURST_SECONDS = 0.15
_MIN_BURST_BYTES = 40_000  # on a thin link a smaller key frame would cost more than its wait
_FPS_TOLERANCE = 0.04  # a smaller change of the measured rate is jitter
_FIRST_FPS = 30.0
_MIN_FPS = 0.1
_MAX_FPS = 240
_MIN_MEASUREMENT = 0.3  # seconds; the first frames often come in a burst
_MIN_SILENCE = 2.0  # seconds; an idle file gives a frame every second
# Half of what a server keeps of a GOP. A very fast source, or much data, fills that in seconds.
_MAX_GOP_BYTES = 32 << 20
_MAX_GOP_FRAMES = 2048
_REST_QP = 14  # with the base layer's offset, this gives about 50 dB
_REST_SECONDS = 0.3  # longer than the repeated frames of a slow source last
_REST_LINE_SPACING = 4
_REST_SHARE = 0.005  # of the pixels; a cursor or a clock may change in a picture at rest

logger = logging.getLogger("sparsecast")


@dataclass(frozen=True)
class Quality:
    """What a publisher may choose. `qp` and `bitrate` mean what they do to an Encoder."""

    qp: float | None = None
    bitrate: float | None = None
    preset: str = "realtime"
    solver: str = "omp"
    preset_named: bool = False
    """Unless the user named the preset, an encoder that falls behind may leave it."""
    max_delay: float = DEFAULT_MAX_DELAY

    def options(self) -> dict[str, Any]:
        """Returns those that every release knows."""
        return {name: getattr(self, name) for name in _OPTIONS}

    def updated(self, options: dict[str, Any]) -> "Quality":
        """Raises ValueError for an unknown name or a bad value."""
        options = {name: value for name, value in options.items() if value is not None}
        for name in options:
            choice("an option", name, (*_OPTIONS, "max_delay"))
        rate = options if options.keys() & {"qp", "bitrate"} else vars(self)
        return Quality(
            None if rate.get("qp") is None else number("qp", rate["qp"], 0, 51),
            None if rate.get("bitrate") is None else bit_rate("bitrate", rate["bitrate"]),
            choice("preset", options.get("preset", self.preset), PRESETS),
            choice("solver", options.get("solver", self.solver), SOLVERS),
            self.preset_named or "preset" in options,
            checked_delay(options.get("max_delay", self.max_delay)),
        )

    @classmethod
    def offered(
        cls, options: dict[str, Any], preset_named: bool, max_delay: float = DEFAULT_MAX_DELAY
    ) -> "Quality":
        """Returns a server's settings, without any that this release does not know."""
        quality = cls().updated(
            {name: options.get(name) for name in _OPTIONS} | {"max_delay": max_delay}
        )
        return replace(quality, preset_named=preset_named or quality.preset != cls.preset)

    def ceiling(self, pixels: int, fps: float) -> float:
        return self.bitrate or max(_CEILING * pixels * fps, _MIN_CEILING)


class FrameRate:
    """Measures how often frames come, over the last second or two.

    Attributes:
        fps: What to plan with. It is a guess until a second has been measured.
    """

    def __init__(self) -> None:
        self.fps = _FIRST_FPS
        self._measured: float | None = None
        self._window_start: float | None = None
        self._count = 0
        self._last = -math.inf

    def tick(self, now: float) -> None:
        self._last = now
        if self._window_start is None:
            self._window_start = now
            return
        self._count += 1
        if now - self._window_start >= 1:
            self._measured = self._count / (now - self._window_start)
            self.fps = min(max(self._measured, _MIN_FPS), _MAX_FPS)
            self._window_start = now
            self._count = 0

    def assume(self, fps: float, now: float) -> None:
        """Stands in place of `tick`, while a source is being played slower than its own rate."""
        self.fps = self._measured = fps
        self._window_start = None
        self._count = 0
        self._last = now

    def measured(self, now: float) -> float:
        """Returns what to report: 0 before the second frame, and once three frames are overdue."""
        fps = self._measured
        if fps is None and self._window_start is not None and self._last > self._window_start:
            seconds = self._last - self._window_start
            fps = self._count / seconds if seconds >= _MIN_MEASUREMENT else None
        return fps if fps and now - self._last < max(3 / fps, _MIN_SILENCE) else 0.0


class RestDetector:
    """A camera's noise counts as motion, since sharpening it would never end."""

    def __init__(self) -> None:
        self._samples: Plane = np.empty((0, 0), np.uint8)
        self._since = 0.0

    def is_at_rest(self, frame: Frame, now: float) -> bool:
        before = self._samples
        self._samples = samples = frame.planes[0][::_REST_LINE_SPACING]
        same_size = samples.shape == before.shape
        if not same_size or np.count_nonzero(samples != before) > _REST_SHARE * samples.size:
            self._since = now
        return now - self._since >= _REST_SECONDS


class LiveEncoder:
    """Codes under a ceiling that follows the input.

    Unless a qp or a bit rate is asked for, a picture at rest goes on sharpening.
    Unless a preset was named, the effort follows the load, and so do `threads` left as None.
    `rendition` counts how often the frames have been halved in size.

    Attributes:
        link_bitrate: A second ceiling, for what the sender's link can carry.
        needs_layers: Whether anyone needs temporal layers, and a key frame every few seconds.
            One viewer that keeps up needs neither.
    """

    def __init__(
        self,
        quality: Quality,
        dictionary: Dictionary,
        backend: str = "auto",
        threads: int | None = None,
        rendition: int = 0,
        version: int = NEWEST,
        timed: bool = False,
        is_dct_only: bool = False,
    ) -> None:
        self.link_bitrate = math.inf
        self._quality = quality
        self._share = 4**rendition  # the source's pixels for each of this rendition's
        self._rate = FrameRate()
        self.needs_layers = True
        self._gop_bytes = 0
        self._plain_frames = 0  # since the key frame
        automatic = quality.qp is None and not quality.bitrate
        self._rest = RestDetector() if automatic else None
        config = EncoderConfig.checked(
            DEFAULT_QP if automatic else quality.qp,
            preset=quality.preset,
            solver=quality.solver,
            dictionary=dictionary,
            backend=backend,
            threads=threads or 1,
            keyint=_MAX_GOP_FRAMES,
            layers=MAX_LAYERS,
            version=version,
            max_delay=ElasticDelay(quality.max_delay),  # a source or a link may slow down
        )
        self._encoder = StreamEncoder(replace(config, is_dct_only=is_dct_only), timed=timed)
        self.effort_control: EffortControl | None = None
        if not quality.preset_named:
            self.effort_control = EffortControl(threads or 1, threads or usable_processors())

    @property
    def owes_key(self) -> bool:
        """Whether the next frame is a key frame, since the GOP is too long for a newcomer."""
        return self.needs_layers and self._plain_frames > MAX_PLAIN_FRAMES

    def take_seconds(self) -> dict[str, float]:
        return self._encoder.take_seconds()

    def report_time(self, began: float, ended: float) -> None:
        """Takes the times between which the last frame was prepared and encoded."""
        if control := self.effort_control:
            before = control.effort
            control.update(ended - began, ended)
            if control.effort != before:
                logger.info("to follow its load, an encoder moves to %s", control.effort)
                self._encoder.set_effort(control.effort.preset, control.effort.threads)

    def encode(self, frame: Frame, now: float, key: bool = False) -> Packet:
        self._rate.tick(now)
        target = self._encoder.target
        if abs(self._rate.fps / target.fps - 1) > _FPS_TOLERANCE:
            target = target._replace(fps=self._rate.fps)
        if self._rest:
            target = target._replace(
                qp=_REST_QP if self._rest.is_at_rest(frame, now) else DEFAULT_QP
            )
        source_pixels = frame.width * frame.height * self._share
        ceiling = self._quality.ceiling(source_pixels, target.fps) / self._share
        ceiling = min(ceiling, self.link_bitrate)
        burst_bytes = max(_BURST_SECONDS * self.link_bitrate / 8, _MIN_BURST_BYTES)
        self._encoder.retarget(target._replace(bitrate=max(ceiling, _MIN_BITRATE)), burst_bytes)
        self._encoder.set_layered(self.needs_layers)
        key = key or self.owes_key or self._gop_bytes > _MAX_GOP_BYTES
        packet = self._encoder.encode(frame, key, now)
        self._plain_frames = 0 if packet.key else self._plain_frames + (not self.needs_layers)
        self._gop_bytes = len(packet) + (0 if packet.key else self._gop_bytes)
        return packet
