"""Reads .spc files, whole or damaged."""

import logging
import os
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress

from ..decoder import Decoder
from ..dictionary import Dictionary, find_shipped
from ..errors import DecodeError, DictionaryError, MediaError
from ..frame import MAX_TIMESTAMP, Frame
from ..packet import Packet, SequenceHeader
from ..sound import AudioChunk, SoundPacket
from . import records
from .frame_reader import FrameReader
from .records import Record, read_records

logger = logging.getLogger("sparsecast")


class SpcReader(FrameReader):
    """Iterates over a file's frames, from the start or from where `seek` leads.

    Attributes:
        frame_count: Frames that were written, as far as the file tells.
        keys: Each key frame's number, microseconds and offset.
        complete: Whether the file was closed properly.
        lost: Ranges of frame numbers that were found to be undecodable so far.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        backend: str = "auto",
        threads: int = 1,
        quiet: bool = False,
        audio: bool = False,
    ) -> None:
        """`audio` is taken as other readers take it, and changes nothing."""
        self._quiet = quiet
        self._path = os.fspath(path)
        self._decoder = Decoder(backend, threads)
        try:
            self._file = open(path, "rb")  # noqa: SIM115
        except OSError as error:
            raise MediaError(f"cannot read {self._path}: {error.strerror}") from None
        try:
            records.check_start(self._file.read(records.START))
        except DecodeError as error:
            self._file.close()
            raise DecodeError(f"{self._path}: {error}") from None
        self.lost: list[range] = []
        self.warnings: list[str] = []
        self._dictionaries: dict[str, Record] = {}  # those that are not shipped, by id
        self._unsearched = self._records(records.START, records.DICTIONARY)
        self.keys: list[tuple[int, int, int]] = []
        self.frame_count = self._end = 0
        self.complete = self._read_index()
        if not self.complete:
            self._rebuild_index()
            self._warn(
                f"it is cut short or still being written; it holds {self.frame_count} frames"
            )
        self._frames = self._decode(0, records.START, lambda record: True)

    def _records(self, offset: int, *kinds: int) -> Iterator[Record]:
        sound = (
            r for r in read_records(self._file, offset) if abs(r.microseconds) < MAX_TIMESTAMP * 1e6
        )
        return (record for record in sound if record.kind in kinds)

    def _warn(self, message: str) -> None:
        self.warnings.append(message)
        if not self._quiet:
            logger.warning("%s: %s", self._path, message)

    def _read_index(self) -> bool:
        last = self._file.seek(0, os.SEEK_END) - records.HEADER_SIZE - records.OFFSET.size
        end = next(self._records(max(last, 0), records.END), None)
        if not end or len(end.payload) != records.OFFSET.size:
            return False
        index = next(self._records(*records.OFFSET.unpack(end.payload), records.INDEX), None)
        if not index or len(index.payload) % records.KEY_ENTRY.size:
            return False
        self.keys = list(records.KEY_ENTRY.iter_unpack(index.payload))
        self.frame_count = index.number
        self._end = index.microseconds
        return True

    def _rebuild_index(self) -> None:
        start = None  # of the frame's first record
        for record in self._records(records.START, records.KEY, records.PREDICTED, records.ARRAYS):
            start = start or record.offset
            if record.kind == records.ARRAYS:
                continue
            self.frame_count = record.number + 1
            self._end = record.microseconds
            if record.kind == records.KEY:
                self.keys.append((record.number, record.microseconds, start))
            start = None

    @property
    def duration(self) -> float:
        """Seconds from the first frame to the last."""
        return (self._end - self.keys[0][1]) / 1e6 if self.keys else 0.0

    @property
    def fps(self) -> float:
        frames = self.frame_count - 1 - (self.keys[0][0] if self.keys else 0)
        return min(max(frames / self.duration, 0.01), 1000) if self.duration > 0 else 30.0

    @property
    def sequence(self) -> SequenceHeader | None:
        """The first key frame's size, look and dictionary."""
        record = next(self._records(records.START, records.KEY), None)
        return Packet.parse(record.payload).header.sequence if record else None

    def sizes(self) -> set[tuple[int, int]]:
        """Returns the width and height of each key frame that is whole."""
        found = set()
        for _, _, offset in self.keys:
            with suppress(DecodeError, StopIteration):
                record = next(self._records(offset, records.KEY))
                if sequence := Packet.parse(record.payload).header.sequence:
                    found.add((sequence.width, sequence.height))
        return found

    def _find_dictionary(self, name: str) -> Record | None:
        """Returns None for one that is shipped, or missing."""
        while name not in self._dictionaries and not find_shipped(name):
            if not (record := next(self._unsearched, None)):
                break
            with suppress(DictionaryError):
                dictionary = Dictionary.from_bytes(record.payload)
                self._decoder.add_dictionary(dictionary)
                self._dictionaries[dictionary.id] = record
        return self._dictionaries.get(name)

    def records_from(self, seconds: float) -> Iterator[Record]:
        """Yields the packets, arrays, sound and labels, from the last key frame by that time.

        A dictionary that is not shipped comes before each key frame that names it.
        """
        before = bisect_right(self.keys, seconds * 1e6, key=lambda key: key[1])
        offset = self.keys[before - 1][2] if before > 1 else records.START
        for record in self._records(offset, *records.CONTENT):
            name = records.dictionary_named_by(record)
            if name and (dictionary := self._find_dictionary(name)):
                yield dictionary._replace(microseconds=record.microseconds)
            yield record

    def audio(self) -> Iterator[AudioChunk]:
        """Yields all of the file's sound, on the clock of its frames."""
        from ..sound.decoder import SoundDecoder

        decoder = SoundDecoder()
        offset = None  # a recording's packets have the publisher's timestamps
        for record in self._records(records.START, records.KEY, records.SOUND):
            if record.kind == records.KEY:
                timestamp = records.key_timestamp(record)
                offset = 0.0 if timestamp is None else record.seconds - timestamp
            elif packet := SoundPacket.parse(record.payload):
                offset = record.seconds - packet.timestamp if offset is None else offset
                yield decoder.decode(packet).at(packet.timestamp + offset)

    def _note_loss(self, numbers: range) -> None:
        if numbers and numbers not in self.lost:
            self.lost.append(numbers)
            self._warn(f"frames {numbers[0]} to {numbers[-1]} are lost to damage")

    def _decode(
        self, expected: int, offset: int, wanted: Callable[[Record], bool]
    ) -> Iterator[Frame]:
        kinds = records.KEY, records.PREDICTED, records.ARRAYS
        for record, packet in records.packets_in(self._records(offset, *kinds)):
            try:
                if sequence := packet.header.sequence:
                    self._find_dictionary(sequence.dictionary_id)
                frame = self._decoder.decode(packet)
            except DecodeError:
                continue
            self._note_loss(range(expected, record.number))
            expected = record.number + 1
            if wanted(record):
                yield frame.at(record.microseconds / 1e6)
        self._note_loss(range(expected, self.frame_count))

    def seek(self, seconds: float | None = None, *, frame: int | None = None) -> None:
        """Makes the next frame the first at or after a timestamp, or the one of that number."""
        if (seconds is None) == (frame is None):
            raise ValueError("pass either seconds or frame")
        field, target = (0, frame or 0) if seconds is None else (1, round(seconds * 1e6))
        before = bisect_right(self.keys, target, key=lambda key: key[field])
        number, _, offset = self.keys[before - 1] if before else (0, 0, records.START)
        self._frames = self._decode(
            number, offset, lambda r: (r.number, r.microseconds)[field] >= target
        )

    def close(self) -> None:
        self._file.close()
