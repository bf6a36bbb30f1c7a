"""Decides what is recorded: from the pre-roll before an event to the post-roll after it."""

import math
from collections import deque

from sparsecast.past.marks import Kind, Marker

from ..settings import Settings
from .items import Item

_ONSET_SECONDS = 0.6  # that it takes to be sure of motion
_ROUNDING = 1e-5  # of a record's time
_MAX_HELD_BYTES = 256 << 20


def _size(item: Item) -> int:
    return len(item.content) if isinstance(item.content, bytes) else item.content.size


class Trigger:
    """A recording has to start with a chunk, so its pre-roll may be up to a GOP longer."""

    def __init__(self, settings: Settings) -> None:
        causes = [] if settings.record_when == "asked" else [Kind(settings.record_when)]
        self._marker = Marker([*causes, Kind.CALL])
        self._pre_roll = settings.pre_roll + _ONSET_SECONDS * (Kind.MOTION in causes)
        self._post_roll = settings.post_roll
        self._until = -math.inf
        self._held = deque[list[Item]]()  # chunks, of which the first may be partly recorded
        self._held_bytes = 0

    def admit(self, item: Item) -> tuple[bool, list[Item]]:
        """Returns whether the open recording is over, and then the items to record."""
        for record in item.as_records(item.arrived):
            for mark in self._marker.find(record):
                self._until = max(self._until, mark.end + self._post_roll)
        if item.starts_chunk or not self._held:
            self._held.append([])
        self._held[-1].append(item)
        self._held_bytes += _size(item)
        has_dropped = False
        while len(self._held) > 1 and self._is_first_spare(item.arrived):
            self._held_bytes -= sum(map(_size, self._held.popleft()))
            has_dropped = True
        if item.arrived > self._until + _ROUNDING:
            return has_dropped, []
        admitted = [each for chunk in self._held for each in chunk]
        self._held.clear()
        self._held_bytes = 0
        return has_dropped, admitted

    def _is_first_spare(self, now: float) -> bool:
        return (
            self._held[1][0].arrived <= now - self._pre_roll or self._held_bytes > _MAX_HELD_BYTES
        )
