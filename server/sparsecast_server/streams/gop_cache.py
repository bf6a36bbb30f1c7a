"""One track's packets since its last key frame, and what each depends on."""

import itertools
from bisect import bisect_left
from operator import attrgetter
from typing import NamedTuple

from sparsecast import Packet
from sparsecast.encoding.gop import TIERS
from sparsecast.encoding.live import MAX_PLAIN_FRAMES
from sparsecast.packet import SequenceHeader

# These bound the memory of a publisher that never sends another key frame.
MAX_BYTES = 64 << 20
MAX_PACKETS = 4096

_BITRATE_SECONDS = 5  # a little more than periodic key frames are apart

_ARRAY_SECONDS = 1.0  # no viewer is shown an older frame with its arrays

_serials = itertools.count(1)


class Entry(NamedTuple):
    packet: Packet
    arrived: float
    """When its frame reached the server."""
    reference: int
    """The index of the entry that it is predicted from; -1 for the key frame."""


class Cursor(NamedTuple):
    """The last entry that a decoder was given."""

    serial: int = 0
    position: int = -1


class GopCache:
    """Starts with a key frame. The next key frame starts a new cache, with a higher serial."""

    def __init__(self, key: Packet, arrived: float) -> None:
        assert key.header.sequence
        self.sequence: SequenceHeader = key.header.sequence
        self.serial = next(_serials)
        self.size = len(key)
        self.entries = [Entry(key, arrived, -1)]
        self._stripped = 0  # the first entries, which have lost their arrays
        self._plain_run = 0  # the last packets, as long as they are of the base layer

    @property
    def seconds(self) -> float:
        return self.entries[-1].arrived - self.entries[0].arrived

    @property
    def bitrate(self) -> float:
        """Is that of the whole GOP, or of the end of a long one."""
        newest = self.entries[-1].arrived
        first = bisect_left(self.entries, newest - _BITRATE_SECONDS, key=attrgetter("arrived"))
        size = sum(len(entry.packet) for entry in self.entries[first:]) if first else self.size
        return 8 * size / max(newest - self.entries[first].arrived, 1)

    @property
    def is_long_and_plain(self) -> bool:
        """Whether it has gone so long without layers that its encoder owes a newcomer a key."""
        return self._plain_run > MAX_PLAIN_FRAMES + len(TIERS)

    def append(self, packet: Packet, arrived: float) -> None:
        """Raises ValueError for a packet that does not follow the last one."""
        index = len(self.entries)
        reference = index - packet.header.distance
        if packet.header.number != index % 256 or reference < 0:
            raise ValueError(f"packet {packet.header.number} is out of order")
        # A decoder keeps a frame only until one of the same or a lower layer replaces it.
        layers = [entry.packet.layer for entry in self.entries[reference:]]
        if layers[0] > packet.layer or any(layer <= layers[0] for layer in layers[1:]):
            raise ValueError(f"packet {packet.header.number} needs a frame that is not kept")
        if index >= MAX_PACKETS or self.size + len(packet) > MAX_BYTES:
            raise ValueError(
                f"a key frame is due within {MAX_PACKETS} packets and {MAX_BYTES >> 20} MB"
            )
        self.entries.append(Entry(packet, arrived, reference))
        self.size += len(packet)
        self._plain_run = 0 if packet.layer else self._plain_run + 1
        self._strip_old_arrays(arrived - _ARRAY_SECONDS)

    def _strip_old_arrays(self, before: float) -> None:
        while (entry := self.entries[self._stripped]).arrived < before:
            if entry.packet.arrays:
                bare = Packet(entry.packet.data, entry.packet.header)
                self.entries[self._stripped] = entry._replace(packet=bare)
            self._stripped += 1

    def path(self, cursor: Cursor, end: int | None = None) -> list[int]:
        """Returns the fewest entries that take a decoder from `cursor` to `end`, or the newest."""
        done = cursor.position if cursor.serial == self.serial else -1
        steps = []
        index = len(self.entries) - 1 if end is None else end
        while index > done:
            steps.append(index)
            index = self.entries[index].reference
        return steps[::-1]

    def follows(self, cursor: Cursor) -> bool:
        """Returns whether a decoder at `cursor` can take the very next entry."""
        if cursor.serial != self.serial or cursor.position + 1 >= len(self.entries):
            return False
        needed = self.entries[cursor.position + 1].reference
        index = cursor.position
        while index > needed:
            index = self.entries[index].reference
        return index == needed
