"""An encoder's arguments, checked."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from sparsecast_kernels.driver import PRESETS
from sparsecast_kernels.formats import NEWEST, Tool, tools_of
from sparsecast_kernels.layout import MAX_LAYERS, SOLVERS

from ..arguments import bit_rate, choice, integer, number
from ..dictionary import Dictionary, DictionarySource

DEFAULT_QP = 27
MIN_DELAY = 0.1
"""Seconds. With less, a key frame gets too few bits to be a picture."""
MAX_DELAY = 60


class ElasticDelay(float):
    """A `max_delay` that gives way to a frame that cannot keep it, where any other is an error."""


DEFAULT_MAX_DELAY = ElasticDelay(0.3)


def checked_delay(seconds: float) -> float:
    checked = number("max_delay, in seconds,", seconds, MIN_DELAY, MAX_DELAY)
    return seconds if isinstance(seconds, ElasticDelay) else checked


class RateTarget(NamedTuple):
    """What may change between frames. With both, `bitrate` is a ceiling."""

    qp: float | None
    bitrate: float | None
    fps: float

    @classmethod
    def checked(cls, qp: float | None, bitrate: float | str | None, fps: float) -> Self:
        return cls(
            None if qp is None else number("qp", qp, 0, 51),
            None if bitrate is None else bit_rate("bitrate", bitrate),
            number("fps", fps, 0.01, 1000),
        )


@dataclass(frozen=True)
class EncoderConfig:
    target: RateTarget
    max_frame_bytes: float
    preset: str
    solver: str
    dictionary: Dictionary
    keyint: int
    backend: str
    threads: int
    layers: int
    version: int
    max_delay: float
    is_dct_only: bool = False
    """Whether the stream has to decode without the dictionary's learned banks."""

    @property
    def tools(self) -> Tool:
        return tools_of(self.version)

    @property
    def is_delay_strict(self) -> bool:
        return not isinstance(self.max_delay, ElasticDelay)

    @classmethod
    def checked(
        cls,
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
    ) -> Self:
        """Takes `Encoder`'s arguments. Raises ValueError."""
        version = integer("version", version, 1, NEWEST)
        return cls(
            RateTarget.checked(qp, bitrate, fps),
            math.inf if max_frame_bytes is None else integer("max_frame_bytes", max_frame_bytes, 1),
            choice("preset", preset, PRESETS),
            choice("solver", solver, SOLVERS),
            Dictionary.load(dictionary).for_version(version),
            integer("keyint", keyint, 0),
            backend,
            threads,
            integer("layers", layers, 1, MAX_LAYERS),
            version,
            checked_delay(max_delay),
        )
