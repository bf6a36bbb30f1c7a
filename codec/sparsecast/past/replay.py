"""Decodes chunks to frames and sound, on the publisher's clock."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress

from ..decoder import Decoder
from ..dictionary import Dictionary
from ..errors import DecodeError, DictionaryError
from ..files import records
from ..files.records import Record
from ..frame import Frame
from ..sound import AudioChunk, SoundPacket


def frames_of(chunk: list[Record], decoder: Decoder) -> Iterator[Frame]:
    """A frame that its publisher gave no timestamp has its arrival for one. Damage loses frames."""
    for record in chunk:
        if record.kind == records.DICTIONARY:
            with suppress(DictionaryError):
                decoder.add_dictionary(Dictionary.from_bytes(record.payload))
    for record, packet in records.packets_in(chunk):
        try:
            frame = decoder.decode(packet).received(None, record.seconds)
        except DecodeError:
            continue
        yield frame.at(record.seconds) if frame.timestamp is None else frame


def sound_of(chunks: Iterable[list[Record]], start: float = -math.inf) -> Iterator[AudioChunk]:
    """Yields what arrived from `start` on."""
    from ..sound.decoder import SoundDecoder  # it imports PyAV

    decoder = SoundDecoder()
    for chunk in chunks:
        for record in chunk:
            is_wanted = record.kind == records.SOUND and record.seconds >= start
            if is_wanted and (packet := SoundPacket.parse(record.payload)):
                yield decoder.decode(packet)
