"""What is kept of a stream, as it arrives: its full-size packets, its sound and its marks."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, Self

from sparsecast import Dictionary, Packet
from sparsecast.dictionary import shipped_ids
from sparsecast.files import records
from sparsecast.files.records import Record
from sparsecast.past.chunks import ChunkSplitter

from ..streams.stream import Change, Demand, Event, NewMessage, NewPacket, Stream
from ..streams.tracks import LABELS, SOUND

_KINDS = {SOUND: records.SOUND, LABELS: records.LABEL}


class Item(NamedTuple):
    arrived: float
    """By `time.monotonic`."""
    kind: int
    """Of its record."""
    content: Packet | bytes
    starts_chunk: bool
    dictionary: Dictionary | None = None
    sources: Sequence[str] = ()
    """The streams that it was processed from."""

    @classmethod
    def of(cls, packet: Packet, arrived: float, dictionary: Dictionary) -> Self:
        kind = records.KEY if packet.key else records.PREDICTED
        return cls(arrived, kind, packet, packet.key, dictionary)

    def as_records(self, seconds: float) -> list[Record]:
        """A key frame comes with its dictionary, unless that is a shipped one."""
        microseconds = round(1e6 * seconds)
        if isinstance(self.content, bytes):
            return [Record(self.kind, 0, microseconds, self.content)]
        own = records.records_of(self.content, self.content.header.number, microseconds)
        if self.content.key and self.dictionary and self.dictionary.id not in shipped_ids():
            return [Record(records.DICTIONARY, 0, microseconds, bytes(self.dictionary)), *own]
        return own


@contextmanager
def taking_items(stream: Stream, take: Callable[[Item], object]) -> Iterator[None]:
    splitter = ChunkSplitter()

    def on_event(event: Event) -> None:
        if event is Change.VERSION:
            stream.set_demand(splitter, Demand(tracks=(stream.main_track, SOUND)))
            return
        if isinstance(event, NewPacket) and event.track == stream.main_track:
            entry = event.gop.entries[-1]
            dictionary = stream.dictionaries[event.gop.sequence.dictionary_id]
            item = Item.of(entry.packet, entry.arrived, dictionary)
        elif isinstance(event, NewMessage) and event.track in _KINDS:
            item = Item(time.monotonic(), _KINDS[event.track], event.payload, False)
        else:
            return
        starts_chunk = splitter.starts_chunk(item.kind, item.arrived)
        take(item._replace(starts_chunk=starts_chunk, sources=stream.sources))

    stream.subscribe(on_event)
    on_event(Change.VERSION)
    try:
        yield
    finally:
        stream.unsubscribe(on_event)
        stream.set_demand(splitter, None)
