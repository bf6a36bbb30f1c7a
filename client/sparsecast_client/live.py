"""How a live stream is encoded, at the server or at the sender."""

from dataclasses import dataclass, fields
from typing import Any

from sparsecast import Dictionary, Frame, Packet
from sparsecast.clocked import ClockedEncoder
from sparsecast.encoder import DEFAULT_QP
from sparsecast.presets import PRESETS
from sparsecast.settings import bit_rate, choice, number
from sparsecast_kernels.layout import SOLVERS

CEILING = 2e6 / (1280 * 720 * 30)
"""Bits per pixel that a stream with no `bitrate` stays under."""
LOWEST_CEILING = 100e3


@dataclass(frozen=True)
class Quality:
    """What a publisher may choose. `qp` and `bitrate` mean what they do to an Encoder."""

    qp: float | None = None
    bitrate: float | None = None
    preset: str = "realtime"
    solver: str = "omp"

    def updated(self, wishes: dict[str, Any]) -> "Quality":
        """Raises ValueError for an unknown name or a bad value."""
        wishes = {name: value for name, value in wishes.items() if value is not None}
        for name in wishes:
            choice("an option", name, [field.name for field in fields(self)])
        rate = wishes if wishes.keys() & {"qp", "bitrate"} else vars(self)
        return Quality(
            None if rate.get("qp") is None else number("qp", rate["qp"], 0, 51),
            None if rate.get("bitrate") is None else bit_rate("bitrate", rate["bitrate"]),
            choice("preset", wishes.get("preset", self.preset), PRESETS),
            choice("solver", wishes.get("solver", self.solver), SOLVERS),
        )

    def ceiling(self, pixels: int, fps: float) -> float:
        return self.bitrate or max(CEILING * pixels * fps, LOWEST_CEILING)


class FrameRate:
    """Measures how often something happens, over the last second or two."""

    def __init__(self, guess: float = 30.0) -> None:
        self.fps = guess
        self._since: float | None = None
        self._count = 0

    def tick(self, now: float) -> None:
        if self._since is None:
            self._since = now
            return
        self._count += 1
        if now - self._since >= 1:
            self.fps = min(max(self._count / (now - self._since), 0.1), 240)
            self._since, self._count = now, 0


class LiveEncoder:
    """Three temporal layers, a key frame every few seconds, and a ceiling that follows the input.

    `rendition` counts how often the frames have been halved in size.
    """

    def __init__(
        self,
        quality: Quality,
        dictionary: Dictionary,
        backend: str = "auto",
        threads: int = 1,
        rendition: int = 0,
    ) -> None:
        self._quality, self._rendition, self._rate = quality, rendition, FrameRate()
        self.encoder = ClockedEncoder(
            DEFAULT_QP if quality.qp is None and not quality.bitrate else quality.qp,
            preset=quality.preset,
            solver=quality.solver,
            dictionary=dictionary,
            backend=backend,
            threads=threads,
            layers=3,
        )

    def encode(self, frame: Frame, now: float) -> Packet:
        self._rate.tick(now)
        encoder, share = self.encoder, 4**self._rendition
        if abs(self._rate.fps / encoder.fps - 1) > 0.04:
            encoder.fps = self._rate.fps
        ceiling = self._quality.ceiling(frame.width * frame.height * share, encoder.fps) / share
        if max(ceiling, 1000) != encoder.bitrate:
            encoder.bitrate = max(ceiling, 1000)
        return encoder.encode_at(frame, now)
