"""The records of a .spc file, as docs/format.md lays them out."""

import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import BinaryIO, NamedTuple

import msgpack

from sparsecast_kernels.formats import FORMATS, NEWEST

from ..errors import DecodeError
from ..packet import Header, Packet

MAGIC = b"SPCFILE"
START = len(MAGIC) + 1

DICTIONARY, KEY, PREDICTED, INDEX, END, ARRAYS, SOUND, LABEL = b"DKPIEASL"
CONTENT = KEY, PREDICTED, ARRAYS, SOUND, LABEL
KEY_ENTRY = struct.Struct("<IqQ")  # frame number, microseconds, offset
OFFSET = struct.Struct("<Q")

_SYNC = b"\xf0SP"
_FIELDS = struct.Struct("<3sBIIqI")  # sync, kind, length, number, microseconds, payload's CRC
HEADER_SIZE = _FIELDS.size + 4
_MAX_DAMAGED = 64


class Record(NamedTuple):
    kind: int
    number: int
    microseconds: int
    payload: bytes
    offset: int = 0

    @property
    def seconds(self) -> float:
        return self.microseconds / 1e6

    def __bytes__(self) -> bytes:
        fields = _FIELDS.pack(
            _SYNC,
            self.kind,
            len(self.payload),
            self.number,
            self.microseconds,
            zlib.crc32(self.payload),
        )
        return fields + zlib.crc32(fields).to_bytes(4, "little") + self.payload


def file_start(version: int) -> bytes:
    return MAGIC + bytes([version])


def check_start(start: bytes) -> None:
    if len(start) < START or not start.startswith(MAGIC):
        raise DecodeError("not a sparsecast file" if start else "the file is empty")
    if start[-1] not in FORMATS:
        raise DecodeError(
            f"a file of format version {start[-1]}; this sparsecast reads up to {NEWEST}"
        )


def _next_sync(file: BinaryIO, offset: int) -> int:
    file.seek(offset)
    block = file.read(4096)
    found = block.find(_SYNC)
    return offset + (found if found >= 0 else max(len(block) - len(_SYNC), 1))


def read_records(file: BinaryIO, offset: int) -> Iterator[Record]:
    """Yields every sound record from `offset` on. Damage is stepped over."""
    size = file.seek(0, os.SEEK_END)
    damaged = 0
    while offset + HEADER_SIZE <= size:
        file.seek(offset)
        header = file.read(HEADER_SIZE)
        if (
            not header.startswith(_SYNC)
            or zlib.crc32(header[:-4]).to_bytes(4, "little") != header[-4:]
        ):
            offset = _next_sync(file, offset + 1)
            continue
        _, kind, length, number, microseconds, check = _FIELDS.unpack_from(header)
        complete = offset + HEADER_SIZE + length <= size
        payload = file.read(length) if complete else b""
        if complete and zlib.crc32(payload) == check:
            yield Record(kind, number, microseconds, payload, offset)
        elif (damaged := damaged + 1) < _MAX_DAMAGED or not complete:
            length = 0  # bytes may be missing, so the next record can start inside this one
        offset += HEADER_SIZE + length


def records_of(packet: Packet, number: int, microseconds: int) -> list[Record]:
    """A frame's arrays come just before its packet."""
    frame = Record(KEY if packet.key else PREDICTED, number, microseconds, packet.data)
    if not packet.arrays:
        return [frame]
    return [Record(ARRAYS, number, microseconds, msgpack.packb(packet.arrays)), frame]


def packets_in(records: Iterable[Record]) -> Iterator[tuple[Record, Packet]]:
    """Yields each frame's record, and its packet with its arrays, unless they are malformed."""
    arrays: Record | None = None
    for record in records:
        if record.kind == ARRAYS:
            arrays = record
        elif record.kind in (KEY, PREDICTED):
            packet = None
            with suppress(ValueError, TypeError, msgpack.UnpackException):
                own = arrays.payload if arrays and arrays.number == record.number else b""
                packet = Packet.parse(record.payload, dict(msgpack.unpackb(own)) if own else None)
            if packet:
                yield record, packet


def _key_header(record: Record) -> Header | None:
    with suppress(DecodeError):
        return Header.parse(record.payload)[0] if record.kind == KEY else None
    return None


def dictionary_named_by(record: Record) -> str | None:
    header = _key_header(record)
    return header.sequence.dictionary_id if header and header.sequence else None


def key_timestamp(record: Record) -> float | None:
    """Returns the one that a key frame's packet has."""
    header = _key_header(record)
    return None if not header or header.elapsed is None else header.elapsed / 1e6
