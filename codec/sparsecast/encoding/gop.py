"""GOP structure: when a key frame is due, and each frame's temporal layer and qp offset."""

from typing import NamedTuple

KEY_SECONDS = 4.0
"""Between the key frames of files and live streams. It bounds a seek's or a newcomer's work."""
SAVING_SECONDS = 0.6
"""How long before a key frame rate control is told of it."""

_CLOCK_SLACK = 1e-6  # seconds; timestamps are rounded to this


class FrameType(NamedTuple):
    key: bool
    layer: int
    qp_offset: float
    lambda_scale: float = 1.0


# The qp cascade, by number of layers: the layer and qp offset of each frame in a cycle of four.
# Frames that more of the future is predicted from get a finer step.
_CASCADES = {
    1: ((0, -1.0), (0, 1.5), (0, 0.5), (0, 1.5)),
    2: ((0, -1.5), (1, 2.5), (0, 0.0), (1, 2.5)),
    3: ((0, -2.5), (2, 2.5), (1, 0.5), (2, 2.5)),
}
# Only a stream's first key frame is much finer than its neighbours; a later one would pulse.
_FIRST_KEY_FRAME = FrameType(True, 0, -4.0, 0.7)
_LATER_KEY_FRAME = FrameType(True, 0, -2.5)


class GopPosition(NamedTuple):
    number: int
    """Frames since the key frame."""
    type: FrameType
    key_soon: bool
    time: float | None


class GopStructure:
    """Key frames come every `keyint` frames, and every KEY_SECONDS if frames come with a time."""

    def __init__(self, layers: int, keyint: int) -> None:
        self._layers = layers
        self._keyint = keyint
        self._next_number = 0
        self._key_time = 0.0

    def begin(self, first: bool, force_key: bool, time: float | None, fps: float) -> GopPosition:
        """The next frame's place. Unless `end` follows, the frame after it is a key frame."""
        age = 0.0 if time is None else time - self._key_time + _CLOCK_SLACK
        # A key frame that is due by the clock waits for the cycle of layers to come round.
        due = age >= KEY_SECONDS and self._next_number % 2 ** (self._layers - 1) == 0
        number = 0 if first or force_key or due else self._next_number
        self._next_number = 0
        key_soon = age >= KEY_SECONDS - SAVING_SECONDS or self._is_near_keyint(number, fps)
        if number:
            frame_type = FrameType(False, *_CASCADES[self._layers][number % 4])
        else:
            frame_type = _FIRST_KEY_FRAME if first else _LATER_KEY_FRAME
        return GopPosition(number, frame_type, key_soon, time)

    def _is_near_keyint(self, number: int, fps: float) -> bool:
        """In a short GOP, saving up would take from most of the frames."""
        long_enough = self._keyint >= 3 * SAVING_SECONDS * fps
        return long_enough and self._keyint - number <= SAVING_SECONDS * fps

    def end(self, position: GopPosition) -> None:
        following = position.number + 1
        self._next_number = 0 if following == self._keyint else following
        if position.type.key and position.time is not None:
            self._key_time = position.time
