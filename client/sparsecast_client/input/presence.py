"""Whether a viewer that has sent input is still there, and what it holds down.

It is a dead man's switch. It runs where the events are read, so it covers every link and every node
on the way. It does no I/O and reads no clock.
"""

import math
from dataclasses import replace
from typing import Any

import msgpack

from ..protocol import Input
from .event import Kind, data_of

HEARTBEAT_SECONDS = 0.15
"""After so long a silence a sender says that it is still there. input/sender.js has the same."""

_SILENCE_SECONDS = 0.7  # four heartbeats may be late, and the program still knows within a second
_STALE_SECONDS = 0.5  # beyond the quickest that its input has come
_CLOCK_DRIFT = 0.01  # far over any clock's, so that a slower route is accepted within a minute
_MAX_HELD = 64


class Presence:
    """One connection of one viewer.

    Attributes:
        is_present: From its first input until it leaves, and again with its next fresh input.
        silent_seconds: Since anything came from it.
    """

    def __init__(self, sender: str) -> None:
        self.is_present = False
        self.silent_seconds = 0.0
        self._sender = sender
        self._timestamp: float | None = None
        self._least_offset = math.inf  # between our clock and its own
        self._heard = 0.0
        self._releases: dict[object, tuple[str, dict[str, Any]]] = {}  # by what is held

    def admits(self, message: Input, now: float) -> bool:
        """Returns whether the message is an event. What a dead link has held back is not."""
        offset = now - message.sent / 1000
        self._least_offset = min(self._least_offset + _CLOCK_DRIFT * (now - self._heard), offset)
        self._heard = now
        self.silent_seconds = 0.0
        is_stale = offset - self._least_offset > _STALE_SECONDS
        if message.kind == Kind.HEARTBEAT or (is_stale and not self.is_present):
            return False
        self.is_present = True
        self._timestamp = message.timestamp
        if message.kind not in (Kind.MESSAGE, Kind.AUDIO):
            self._note_held(message.kind, data_of(message))
        return True

    def _note_held(self, kind: str, data: dict[str, Any]) -> None:
        if kind in (Kind.KEY_DOWN, Kind.KEY_UP):
            release = data | {"repeat": False, "modifiers": []}
            self._set(data["code"] or data["key"], kind == Kind.KEY_DOWN, Kind.KEY_UP, release)
        elif kind == Kind.GAMEPAD:
            at_rest = {name: [0] * len(data[name]) for name in ("axes", "buttons")}
            is_held = any(data["axes"] + data["buttons"])
            self._set((kind, data["index"]), is_held, kind, data | at_rest)
        elif kind == Kind.MOUSE:
            for button in ("left", "right", "middle"):
                release = data | {"action": "up", "button": button, "buttons": [], "wheel": [0, 0]}
                self._set((kind, button), button in data["buttons"], kind, release)

    def _set(self, thing: object, is_held: bool, kind: str, release: dict[str, Any]) -> None:
        self._releases.pop(thing, None)
        if is_held and len(self._releases) < _MAX_HELD:
            self._releases[thing] = kind, release

    @property
    def is_overdue(self) -> bool:
        return self.is_present and self.silent_seconds > _SILENCE_SECONDS

    def leave(self) -> list[Input]:
        """Returns the events that let go of all that it holds, and then `left`."""
        if not self.is_present:
            return []
        self.is_present = False
        left = Input(Kind.LEFT.value, timestamp=self._timestamp, sender=self._sender)
        releases = [
            replace(left, kind=str(kind), data=msgpack.packb(data))
            for kind, data in self._releases.values()
        ]
        self._releases.clear()
        return [*releases, left]
