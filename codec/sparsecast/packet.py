"""A packet's header and slices, as docs/format.md lays them out."""

import struct
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from sparsecast_kernels.formats import FORMATS, NEWEST, Tool, tools_of
from sparsecast_kernels.layout import MAX_LAYERS, MAX_STEP_CODE, Geometry

from .arrays import EVERY_ARRAY
from .attachments import DATA_KIND, Attachments
from .errors import DecodeError
from .frame import MAX_TIMESTAMP
from .look import MATRICES, Look, check_size

MAX_DISTANCE = 4
"""Frames back to a reference."""
MAX_TIMESTAMP_BYTES = 8

_MIN_BYTES = 5  # flags, number, step code and checksum
_KEY = 0x80
_TIMED = 0x40
_SIDE_DATA = 0x20
_STEP_OFFSETS = 0x10
_FROM_SCENE = 0x01  # in a key frame
_DISTANCES = (3, 1, 2, 4)  # by the two lowest flags
_SEQUENCE = struct.Struct("<BHHHbBHH8s")
_NO_ATTACHMENTS = Attachments()


def varint(value: int) -> bytes:
    out = bytearray()
    while value > 127:
        out.append(value & 127 | 128)
        value >>= 7
    out.append(value)
    return bytes(out)


def _signed_varint(value: int) -> bytes:
    """Zigzag coding: the sign goes in the lowest bit."""
    return varint(2 * abs(value) - (value < 0))


def header_bytes(is_key: bool, elapsed: int | None) -> int:
    """Returns the size of all of a packet but its side data, its slices and their sizes."""
    timestamp = 0 if elapsed is None else len(_signed_varint(elapsed))
    return _MIN_BYTES + is_key * _SEQUENCE.size + timestamp


def read_varint(data: bytes, at: int, field: str) -> tuple[int, int]:
    """Returns the number at `at`, and where it ends."""
    value = 0
    for i, byte in enumerate(data[at : at + 8]):
        value |= (byte & 127) << 7 * i
        if byte < 128:
            return value, at + i + 1
    raise DecodeError(f"the packet's {field} is cut short or too long")


class SideData(NamedTuple):
    """Bytes that travel with a frame, from format 2. A reader ignores kinds that it lacks."""

    kind: int
    data: bytes


def pack_side_data(items: tuple[SideData, ...]) -> bytes:
    if not items:
        return b""
    parts = (bytes([item.kind]) + varint(len(item.data)) + item.data for item in items)
    return bytes([len(items)]) + b"".join(parts)


def parse_side_data(data: bytes, at: int) -> tuple[tuple[SideData, ...], int]:
    """Returns the items at `at`, and where they end."""
    count = data[at] if at < len(data) else 0
    if not count:
        raise DecodeError("the packet's side data has no items")
    items = []
    at += 1
    for _ in range(count):
        size, start = read_varint(data, at + 1, "side data")
        if start + size > len(data) - 2:
            raise DecodeError("the packet's side data is longer than the packet")
        items.append(SideData(data[at], data[start : start + size]))
        at = start + size
    return tuple(items), at


@dataclass(frozen=True)
class SequenceHeader:
    """What a key frame says of itself and of the frames up to the next one."""

    version: int
    width: int
    height: int
    slice_rows: int
    chroma_offset: int
    look: Look
    dictionary_id: str

    @cached_property
    def geometry(self) -> Geometry:
        blocks = -(-self.width // 16), -(-self.height // 16)
        return Geometry(*blocks, self.slice_rows, tools_of(self.version))

    def __bytes__(self) -> bytes:
        colour = MATRICES.index(self.look.matrix) << 1 | self.look.full_range
        sizes = self.width, self.height, self.slice_rows, self.chroma_offset
        name = bytes.fromhex(self.dictionary_id)
        return _SEQUENCE.pack(self.version, *sizes, colour, *self.look.aspect, name)

    @classmethod
    def parse(cls, data: bytes, at: int) -> "SequenceHeader":
        if len(data) > at and data[at] not in FORMATS:
            raise DecodeError(
                f"the packet has format version {data[at]}; this sparsecast reads up to {NEWEST}"
            )
        if len(data) < at + _SEQUENCE.size:
            raise DecodeError("the key frame's header is cut short")
        version, width, height, rows, offset, colour, wide, high, name = _SEQUENCE.unpack_from(
            data, at
        )
        if not rows or colour >> 1 >= len(MATRICES):
            raise DecodeError(f"the key frame has {rows} rows per slice and colour code {colour}")
        try:
            check_size(width, height)
            look = Look(MATRICES[colour >> 1], bool(colour & 1), (wide, high))
        except ValueError as error:
            raise DecodeError(f"the key frame's header is wrong: {error}") from None
        return cls(version, width, height, rows, offset, look, name.hex())


class ChainState(NamedTuple):
    """What a packet passes to those that are predicted from it."""

    check: int = 0
    microseconds: int = 0


class Header(NamedTuple):
    number: int
    """Frames since the key frame, modulo 256."""
    layer: int
    distance: int
    """How many frames back the reference is; 0 in a key frame."""
    step_code: int
    elapsed: int | None
    """Microseconds since the reference's timestamp, or since zero."""
    sequence: SequenceHeader | None
    has_step_offsets: bool = False
    side_data: tuple[SideData, ...] = ()
    from_scene: bool = False
    """Whether a key frame is predicted from its dictionary's scene."""

    @property
    def attachments(self) -> Attachments:
        if not self.side_data:
            return _NO_ATTACHMENTS
        return Attachments(next((data for kind, data in self.side_data if kind == DATA_KIND), b""))

    def chain(self, check: int, reference: ChainState) -> ChainState:
        if self.elapsed is None:
            return ChainState(check)
        microseconds = reference.microseconds + self.elapsed
        if abs(microseconds) > MAX_TIMESTAMP * 1e6:
            raise DecodeError("the packet's timestamp is out of range")
        return ChainState(check, microseconds)

    def pack(self, slices: list[bytes], reference: ChainState) -> tuple[bytes, ChainState]:
        flags = self.layer << 2 | (_KEY if self.sequence else _DISTANCES.index(self.distance))
        parts = [bytes(self.sequence)] if self.sequence else []
        if self.from_scene:
            flags |= _FROM_SCENE
        if self.has_step_offsets:
            flags |= _STEP_OFFSETS
        if self.elapsed is not None:
            flags |= _TIMED
            parts.append(_signed_varint(self.elapsed))
        if self.side_data:
            flags |= _SIDE_DATA
            parts.append(pack_side_data(self.side_data))
        sizes = (varint(len(part)) for part in slices[:-1])
        body = b"".join([bytes((flags, self.number, self.step_code)), *parts, *sizes, *slices])
        check = zlib.crc32(body, reference.check)
        return body + (check & 0xFFFF).to_bytes(2, "little"), self.chain(check, reference)

    @classmethod
    def parse(cls, data: bytes) -> tuple["Header", int]:
        """Returns the header, and where the slices' sizes start."""
        if len(data) < _MIN_BYTES:
            raise DecodeError(f"a packet has at least {_MIN_BYTES} bytes, not {len(data)}")
        flags, number, step_code = data[:3]
        layer = flags >> 2 & 3
        key = bool(flags & _KEY)
        if layer >= MAX_LAYERS or (key and (flags & 15 & ~_FROM_SCENE or number)):
            raise DecodeError(f"not a sparsecast packet: it starts with {data[:2].hex(' ')}")
        if step_code > MAX_STEP_CODE:
            raise DecodeError(f"the packet's step code {step_code} is over {MAX_STEP_CODE}")
        sequence = SequenceHeader.parse(data, 3) if key else None
        at = 3 + key * _SEQUENCE.size
        elapsed = None
        if flags & _TIMED:
            folded, at = read_varint(data, at, "timestamp")
            elapsed = folded >> 1 ^ -(folded & 1)
        side_data, at = parse_side_data(data, at) if flags & _SIDE_DATA else ((), at)
        distance = 0 if key else _DISTANCES[flags & 3]
        offsets = bool(flags & _STEP_OFFSETS)
        from_scene = key and bool(flags & _FROM_SCENE)
        fields = number, layer, distance, step_code, elapsed, sequence, offsets, side_data
        return cls(*fields, from_scene), at

    def check_version(self, version: int) -> None:
        """Raises DecodeError if the header uses what the key frame's format lacks."""
        tools = tools_of(version)
        if (
            (self.has_step_offsets and Tool.STEP_OFFSETS not in tools)
            or (self.side_data and Tool.SIDE_DATA not in tools)
            or (self.distance == 3 and Tool.ANY_DISTANCE not in tools)
            or (self.from_scene and Tool.STORED_SCENE not in tools)
        ):
            raise DecodeError(f"the packet's flags are not those of format {version}")


def verify(data: bytes, header: Header, reference: ChainState) -> ChainState:
    """Checks that the packet is whole and was predicted from `reference`."""
    check = zlib.crc32(memoryview(data)[:-2], reference.check)
    if check & 0xFFFF != int.from_bytes(data[-2:], "little"):
        other = "" if header.sequence else ", or belongs to another stream"
        raise DecodeError(f"the packet's checksum is wrong: it is damaged or cut short{other}")
    return header.chain(check, reference)


def split_slices(data: bytes, at: int, count: int) -> list[bytes]:
    sizes = []
    slices = []
    for _ in range(count - 1):
        size, at = read_varint(data, at, "slice size")
        sizes.append(size)
    if at + sum(sizes) > len(data) - 2:
        raise DecodeError("the packet's slices are longer than the packet")
    for size in sizes:
        slices.append(data[at : at + size])
        at += size
    return [*slices, data[at:-2]]


@dataclass(frozen=True)
class Packet:
    """One coded frame. `bytes(packet)` is all that a decoder needs for its picture and data."""

    data: bytes
    header: Header
    arrays: Mapping[str, bytes] = field(default_factory=dict, compare=False)
    """Its frame's, compressed. They travel beside the bytes, so any of them can be left behind."""

    @classmethod
    def parse(cls, data: bytes, arrays: Mapping[str, bytes] | None = None) -> "Packet":
        """Reads the header only. Raises DecodeError."""
        return cls(data, Header.parse(data)[0], arrays or {})

    @property
    def size(self) -> int:
        """Its bytes and those of its arrays."""
        return len(self.data) + sum(map(len, self.arrays.values()))

    def arrays_among(self, names: Collection[str]) -> dict[str, bytes]:
        arrays = self.arrays.items()
        return {name: data for name, data in arrays if name in names or EVERY_ARRAY in names}

    @property
    def key(self) -> bool:
        return self.header.sequence is not None

    @property
    def layer(self) -> int:
        """The temporal layer. Frames decode without those of higher layers."""
        return self.header.layer

    def __bytes__(self) -> bytes:
        return self.data

    def __len__(self) -> int:
        return len(self.data)

    def __repr__(self) -> str:
        return f"<Packet of {len(self)} bytes, {'key' if self.key else f'layer {self.layer}'}>"
