"""A stream's last seconds, in memory."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from sparsecast.files.records import Record
from sparsecast.past.marks import Mark, Marker, joined

from ..recording.items import Item

_MAX_BYTES = 512 << 20
_RECORD_BYTES = 200  # that Python needs beside a payload


@dataclass
class _Chunk:
    clock_offset: float
    """From `time.monotonic` to Unix time."""
    records: list[Record] = field(default_factory=list)
    size: int = 0
    marks: list[Mark] = field(default_factory=list)
    marked: int = 0
    """The records that `marks` has seen."""


class History:
    """The event loop fills it, and any thread may read it. Marks are found when first asked for.

    Attributes:
        sources: The streams that any of it was processed from.
        is_fed: Whether the stream's source is here. Its last picture is then kept, however old.
    """

    def __init__(self, seconds: float) -> None:
        self.sources: list[str] = []
        self.is_fed = False
        self._seconds = seconds
        self._chunks = deque[_Chunk]()
        self._size = 0
        self._marker = Marker()
        self._marking = threading.Lock()

    def add(self, item: Item) -> None:
        is_new = item.starts_chunk or not self._chunks
        chunk = _Chunk(time.time() - time.monotonic()) if is_new else self._chunks[-1]
        records = item.as_records(item.arrived + chunk.clock_offset)
        size = sum(len(record.payload) + _RECORD_BYTES for record in records)
        chunk.records += records
        chunk.size += size
        self._size += size
        if is_new:
            self._chunks.append(chunk)
        self.sources += [source for source in item.sources if source not in self.sources]

    def expire(self) -> None:
        oldest = time.time() - self._seconds
        while len(self._chunks) > self.is_fed:
            if self._chunks[0].records[-1].seconds >= oldest and self._size <= _MAX_BYTES:
                return
            self._size -= self._chunks.popleft().size

    @property
    def extent(self) -> tuple[float, float] | None:
        chunks = list(self._chunks)
        return (chunks[0].records[0].seconds, chunks[-1].records[-1].seconds) if chunks else None

    def chunks(self) -> Iterator[list[Record]]:
        return (list(chunk.records) for chunk in list(self._chunks))

    def marks(self) -> list[Mark]:
        with self._marking:
            chunks = list(self._chunks)
            for chunk in chunks:
                if unseen := chunk.records[chunk.marked :]:
                    for record in unseen:
                        self._marker.add(record)
                    chunk.marked += len(unseen)
                    chunk.marks = joined([*chunk.marks, *self._marker.take_marks()])
            return [mark for chunk in chunks for mark in chunk.marks]
