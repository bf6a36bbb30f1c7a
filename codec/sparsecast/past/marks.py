"""What a timeline shows of records: where there is anything, motion, loud sound, and each label."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import StrEnum
from typing import Any, NamedTuple

import msgpack

from ..attachments import unpack_data
from ..dictionary import Dictionary, find_shipped
from ..errors import DecodeError, DictionaryError
from ..files import records
from ..files.records import Record
from ..packet import Header
from ..sound import SoundPacket
from . import MAX_LABEL
from .motion import MotionDetector

_SHAPE_KEYS = "boxes", "points", "lines", "polygons"
_AMBIENT_KEYS = "plots", "text", "classes"  # a program sends these whether or not it finds anything
_MAX_LABELS = 256  # in one file or chunk
_MAX_PAUSE = 3.0  # seconds between frames; a longer one is a gap
_MIN_LOUD_LEVEL = 45  # decibels below full scale; speech across a room is above it
_LOUD_MARGIN = 12  # decibels over the noise floor
_FLOOR_RISE = 1.0  # decibels a second, so that a fan which starts is soon the floor


class Kind(StrEnum):
    CONTENT = "content"
    MOTION = "motion"
    SOUND = "sound"
    DATA = "data"
    LABEL = "label"
    CALL = "call"
    """A label that a program has given a span."""


# Seconds within which two marks are one. A detector misses a frame now and then.
_JOINED = {Kind.CONTENT: 1.0, Kind.MOTION: 2.0, Kind.SOUND: 1.0}
_JOINED_LABELS = 0.5


class Mark(NamedTuple):
    kind: str
    label: str
    start: float
    end: float


def joined(marks: Iterable[Mark], resolution: float = 0.0) -> list[Mark]:
    """Returns them sorted, with those that nearly touch as one."""
    result: list[Mark] = []
    for mark in sorted(marks):
        gap = max(_JOINED.get(Kind(mark.kind), _JOINED_LABELS), resolution)
        last = result[-1] if result else None
        if last and last[:2] == mark[:2] and mark.start - last.end <= gap:
            result[-1] = last._replace(end=max(last.end, mark.end))
        else:
            result.append(mark)
    return result


def _items_in(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield value
    elif isinstance(value, list) and value and not isinstance(value[0], int | float):
        for part in value:
            yield from _items_in(part)


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, list):
        for part in value:
            yield from _texts_in(part)
    elif type(value) in (str, int) and value != "":
        yield str(value)[:MAX_LABEL]


def _labels_in(data: dict[str, Any]) -> set[str]:
    items = [data, *_items_in([data.get(key) for key in _SHAPE_KEYS])]
    return {text for item in items for text in _texts_in(item.get("label"))}


def _has_findings(data: dict[str, Any]) -> bool:
    """Data with a key for shapes is judged by its shapes alone."""
    keys = data.keys() & _SHAPE_KEYS or data.keys() - _AMBIENT_KEYS
    return any(data[key] for key in keys)


class Marker:
    """Takes one stream's records in order.

    Args:
        kinds: Those to look for. Motion takes nearly all of the time.
    """

    def __init__(self, kinds: Iterable[Kind] = Kind) -> None:
        self._kinds = set(kinds)
        self._closed: list[Mark] = []
        self._open: dict[tuple[str, str], Mark] = {}
        self._dictionary_files: dict[str, bytes] = {}
        self._motion = MotionDetector(self._find_dictionary)
        self._last_frame = 0.0
        self._floor = 0.0

    def _find_dictionary(self, name: str) -> Dictionary | None:
        with suppress(DictionaryError):
            return find_shipped(name) or Dictionary.from_bytes(
                self._dictionary_files.get(name, b"")
            )
        return None

    def _in_frame(self, record: Record) -> Iterator[Mark]:
        now = record.seconds
        if Kind.MOTION in self._kinds:
            since = self._motion.moving_since(record.payload, now)
            if since is not None:
                yield Mark(Kind.MOTION, "", since, now)
        if self._kinds & {Kind.DATA, Kind.LABEL}:
            with suppress(DecodeError, RecursionError):
                packed = Header.parse(record.payload)[0].attachments.data
                data = unpack_data(packed)[0] if packed else {}
                yield from [Mark(Kind.DATA, "", now, now)] * _has_findings(data)
                yield from (Mark(Kind.LABEL, label, now, now) for label in _labels_in(data))

    def _is_loud(self, packet: SoundPacket) -> bool:
        """The floor follows the quietest recent level. Levels count downwards."""
        is_loud = packet.level <= min(self._floor - _LOUD_MARGIN, _MIN_LOUD_LEVEL)
        quietest = min(packet.level, _MIN_LOUD_LEVEL + 2 * _LOUD_MARGIN)
        self._floor = max(self._floor - _FLOOR_RISE * packet.seconds, quietest)
        return is_loud

    def find(self, record: Record) -> list[Mark]:
        """Returns what the record shows, and keeps none of it."""
        now = record.seconds
        found = []
        if record.kind == records.DICTIONARY:
            self._dictionary_files[Dictionary.id_in(record.payload)] = record.payload
        elif record.kind in (records.KEY, records.PREDICTED):
            found = [Mark(Kind.CONTENT, "", now, now), *self._in_frame(record)]
        elif record.kind == records.SOUND and (packet := SoundPacket.parse(record.payload)):
            kinds = [Kind.CONTENT, *[Kind.SOUND] * self._is_loud(packet)]
            found = [Mark(kind, "", now, now) for kind in kinds]
        elif record.kind == records.LABEL:
            with suppress(ValueError, TypeError, msgpack.UnpackException):
                label, seconds = msgpack.unpackb(record.payload)
                found = [Mark(Kind.CALL, str(label), now, now + seconds)]
        return [mark for mark in found if mark.kind in self._kinds]

    def add(self, record: Record) -> None:
        for mark in self.find(record):
            self._keep(mark._replace(kind=Kind.LABEL) if mark.kind == Kind.CALL else mark)
        if record.kind in (records.KEY, records.PREDICTED):
            self._last_frame = record.seconds

    def _keep(self, mark: Mark) -> None:
        last = self._open.get(mark[:2])
        if mark.kind == Kind.DATA or (not last and len(self._open) >= _MAX_LABELS):
            return
        if last:
            gap = mark.start - last.end
            is_next_frame = last.end >= self._last_frame and gap <= _MAX_PAUSE
            if is_next_frame or gap <= _JOINED.get(Kind(mark.kind), _JOINED_LABELS):
                mark = last._replace(end=max(last.end, mark.end))
            else:
                self._closed.append(last)
        self._open[mark[:2]] = mark

    @property
    def marks(self) -> list[Mark]:
        """All that `add` has found."""
        return [*self._closed, *self._open.values()]

    def take_marks(self) -> list[Mark]:
        """Returns them, and forgets all but where each ends. The search for motion goes on."""
        marks = self.marks
        self._closed = []
        recent = (mark for mark in marks if self._last_frame - mark.end <= _MAX_PAUSE)
        self._open = {mark[:2]: mark._replace(start=mark.end) for mark in recent}
        return marks
