"""A sound packet, as docs/format.md lays it out."""

import struct
from typing import NamedTuple, Self

from ..frame import MAX_TIMESTAMP

QUIETEST = 127

_HEADER = struct.Struct("<qBB")
_STEREO = 0x80
_MAX_BYTES = 4000  # Opus's own limit for 60 ms is a little less


class SoundPacket(NamedTuple):
    timestamp: float
    """Of its first sample."""
    seconds: float
    """A multiple of 10 ms."""
    channels: int
    level: int
    """Decibels below full scale, as in RFC 6464."""
    opus: bytes
    """Is empty for silence."""

    def __bytes__(self) -> bytes:
        flags = self.level | _STEREO * (self.channels - 1)
        return (
            _HEADER.pack(round(1e6 * self.timestamp), flags, round(100 * self.seconds)) + self.opus
        )

    @classmethod
    def parse(cls, data: bytes) -> Self | None:
        """Returns None for what is no packet. Sound is never worth an error."""
        if not _HEADER.size <= len(data) <= _MAX_BYTES:
            return None
        microseconds, flags, centiseconds = _HEADER.unpack_from(data)
        if not (centiseconds and abs(microseconds) < 1e6 * MAX_TIMESTAMP):
            return None
        channels = 2 if flags & _STEREO else 1
        opus = data[_HEADER.size :]
        return cls(microseconds / 1e6, centiseconds / 100, channels, flags & QUIETEST, opus)
