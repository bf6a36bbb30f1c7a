"""GOP structure: when a key frame is due, and each frame's temporal layer."""

import math

from sparsecast_kernels.driver import FramePlace

KEY_SECONDS = 4.0
"""Between the key frames of files and live streams. It bounds a seek's or a newcomer's work."""

_CLOCK_SLACK = 1e-6  # seconds; timestamps are rounded to this
# By number of layers: the layer of each frame in a cycle.
_CYCLES = {1: (0,), 2: (0, 1), 3: (0, 2, 1, 2)}

TIERS = _CYCLES[3]
"""The qp cascade, for any number of layers: each frame's tier in a cycle, the finest being 0."""


class GopStructure:
    """Key frames come every `keyint` frames, and every KEY_SECONDS if frames come with a time.

    Attributes:
        wants_layers: If not, later cycles have one layer, and no key frames come by the clock.
    """

    def __init__(self, layers: int, keyint: int) -> None:
        self.wants_layers = True
        self._layers = layers
        self._cycle = _CYCLES[layers]
        self._keyint = keyint
        self._last: FramePlace | None = None
        self._key_time = 0.0

    def begin(self, force_key: bool, time: float | None, fps: float) -> FramePlace:
        """Returns the next frame's place. Unless `end` follows, the one after is a key frame."""
        last = self._last
        self._last = None
        number = last.number + 1 if last else 0
        phase = last.phase + 1 if last else 0
        if force_key or phase % len(TIERS) == 0:
            self._cycle = _CYCLES[self._layers if self.wants_layers else 1]
        layer = self._cycle[phase % len(self._cycle)]
        clock = time if self.wants_layers else None
        age = 0.0 if clock is None else clock - self._key_time + _CLOCK_SLACK
        # A key frame that is due by the clock waits for the cycle of layers to come round.
        if not last or force_key or number == self._keyint or (age >= KEY_SECONDS and not layer):
            number = phase = layer = 0
            age = 0.0
        by_count = (self._keyint - number) / fps if self._keyint else math.inf
        by_clock = math.inf if clock is None else max(KEY_SECONDS - age, 0)
        return FramePlace(number, phase, layer, TIERS[phase % len(TIERS)], min(by_count, by_clock))

    def restart(self) -> None:
        """Makes the next frame a key frame."""
        self._last = None

    def end(self, place: FramePlace, time: float | None) -> None:
        self._last = place
        if not place.number and time is not None:
            self._key_time = time
