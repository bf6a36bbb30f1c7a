"""Samples, as programs give and get them."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from sparsecast_kernels.layout import Array

from ..arguments import number
from ..frame import checked_timestamp
from ..pixels import any_array

RATE = 48_000
"""Samples a second, of all sound that is decoded."""

_MIN_RATE = 4000
_MAX_RATE = 384_000
_MAX_PEAK = 16  # a float may overshoot; far beyond that it is an integer's value


@dataclass(frozen=True, eq=False)
class AudioChunk:
    """A stretch of sound.

    Attributes:
        samples: float32 from -1 to 1, of shape (n, channels).
        timestamp: Of the first sample, in seconds on the frames' clock.
        sender: Names the viewer that talked back, as an event's does; otherwise it is empty.
    """

    samples: Array = field(repr=False)
    rate: int
    timestamp: float | None = None
    sender: str = ""

    @classmethod
    def of(cls, samples: Any, rate: float = RATE, timestamp: float | None = None) -> Self:
        """Takes a chunk, or int16 or floats of shape (n,) or (n, channels).

        Raises:
            TypeError, ValueError: The type, the shape, the range or the rate is wrong.
        """
        if isinstance(samples, AudioChunk):
            timestamp = samples.timestamp if timestamp is None else timestamp
            rate = samples.rate
            samples = samples.samples
        rate = number("rate, in samples a second,", rate, _MIN_RATE, _MAX_RATE)
        return cls(_as_floats(_with_channels(samples)), round(rate), checked_timestamp(timestamp))

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate

    def at(self, timestamp: float) -> Self:
        return replace(self, timestamp=timestamp)


def _with_channels(samples: Any) -> Array:
    if samples is None or isinstance(samples, bytes | bytearray | str):
        raise TypeError(
            f"samples must be an array, not {type(samples).__name__}; "
            "read bytes with numpy.frombuffer(data, numpy.int16)"
        )
    array: Array = any_array(samples, "samples")
    if array.ndim == 1:
        return array[:, None]
    if array.ndim != 2 or array.shape[1] not in (1, 2):
        hint = "; transpose it" if array.ndim == 2 and len(array) in (1, 2) else ""
        raise ValueError(f"samples must have shape (n,), (n, 1) or (n, 2), not {array.shape}{hint}")
    return array


def _as_floats(samples: Array) -> Array:
    if samples.dtype.name == "int16":
        return samples.astype(np.float32) / np.float32(1 << 15)
    if samples.dtype.kind != "f":
        raise TypeError(f"samples must be int16, or floats from -1 to 1, not {samples.dtype}")
    peak = np.abs(samples).max(initial=0)
    if not peak <= _MAX_PEAK:
        raise ValueError(f"samples of floats must be from -1 to 1, but one is {peak:g}")
    return np.asarray(samples.clip(-1, 1), np.float32)
