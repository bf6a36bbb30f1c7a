"""What nodes say to each other through Redis.

Nodes of different releases share a broker during an upgrade. So a field is never renamed, a new one
has a default, and a message without a version is of version 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import msgpack

from ..streams.tracks import VideoTrack

VERSION = 2
_RENDITIONS = 8  # the largest frame can be halved seven times


def track_number(track: VideoTrack) -> int:
    """Returns what nodes of every release call a video track."""
    return track.rendition + _RENDITIONS * (track.version - 1)


def numbered_track(number: int) -> VideoTrack:
    return VideoTrack(number % _RENDITIONS, number // _RENDITIONS + 1)


@dataclass(frozen=True)
class Message:
    version: int = field(default=VERSION, kw_only=True)

    def __bytes__(self) -> bytes:
        return bytes(msgpack.packb(vars(self)))


@dataclass(frozen=True)
class Pulse(Message):
    """Goes from a node to itself, to show that its subscription still works."""


@dataclass(frozen=True)
class Announcement(Message):
    """Goes from a stream's origin to all."""

    node: str
    facts: dict[str, Any] | None
    """Its width, height, fps and ladder, or None while it is offline. Release 0.1.0 fails on any
    other key, so anything new needs a field of its own."""
    format_version: int = 1
    problem: str = ""
    age: float = 0.0
    """Seconds since its newest frame."""
    listens: bool = False
    sources: Sequence[str] = ()
    full_size: Sequence[int] = ()
    has_audio: bool = False


@dataclass(frozen=True)
class Subscription(Message):
    """Goes from a relay to the origin, at every heartbeat and whenever it changes."""

    node: str
    wanted: list[int]
    """Video tracks, by number."""
    missing: list[int]
    """The tracks of which the relay needs the packets since the key frame."""
    viewers: int
    progress: list[tuple[str, int]] = field(default_factory=list)
    """Each GOP of which it has received a part, with the count of those packets."""
    keys: list[int] = field(default_factory=list)
    """The tracks in which a viewer needs a key frame."""
    kinds: list[str] = field(default_factory=list)
    """The message tracks that it wants."""

    @property
    def takes_parts(self) -> bool:
        """Whether the relay asks for the rest of a GOP that it is sent in part."""
        return self.version > 1


@dataclass(frozen=True)
class Packets(Message):
    """Consecutive packets of one GOP, from the origin."""

    stream: str
    rendition: int
    """The track's number."""
    run: str
    """Names the GOP. It starts with the origin's name."""
    first: int
    packets: list[tuple[bytes, float]]
    """Each with the seconds since its frame arrived."""
    more: bool = False
    """Whether the GOP has later packets, which the relay has to ask for."""
    arrays: list[dict[str, bytes]] = field(default_factory=list)
    """Each packet's, or nothing."""


@dataclass(frozen=True)
class TrackMessage(Message):
    """Comes from the origin, on a message track's channel."""

    payload: bytes


@dataclass(frozen=True)
class RelayedInput(Message):
    """Goes from a relay to the origin."""

    input: bytes
    """The protocol's message."""


@dataclass(frozen=True)
class SnapshotRequest(Message):
    node: str
    snapshot: str
    """Names the request."""
    is_preview: bool = False


@dataclass(frozen=True)
class SnapshotReply(Message):
    snapshot: str
    image: bytes | None


# Version 1 has no field for the type. The first of these keys that a message has tells it.
_TYPES_BY_KEY: dict[str, type[Message]] = {
    "facts": Announcement,
    "wanted": Subscription,
    "packets": Packets,
    "payload": TrackMessage,
    "input": RelayedInput,
    "image": SnapshotReply,
    "snapshot": SnapshotRequest,
}


def parse(data: bytes) -> Message:
    """Unknown fields are ignored. Raises ValueError or TypeError."""
    content = {"version": 1} | msgpack.unpackb(data)
    kind = next((kind for key, kind in _TYPES_BY_KEY.items() if key in content), Pulse)
    return kind(**{f.name: content[f.name] for f in fields(kind) if f.name in content})
