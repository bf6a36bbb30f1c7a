"""A stream's viewers on this server. What they have in common is done once for them all."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from sparsecast import Packet
from sparsecast_client.protocol import Coded

from ..admission import Admission
from ..streams.gop_cache import GopCache
from ..streams.stream import Change, Event, NewPacket, Stream
from .outlet import Payload

_audiences: dict[Stream, "Audience"] = {}


class PacketPayloads(dict[tuple[int, bool, bool, float], Payload]):
    """A packet's messages by protocol version, `show`, `ack` and `delay`, each serialised once."""

    def __init__(self, packet: Packet) -> None:
        self.packet = packet

    def __missing__(self, key: tuple[int, bool, bool, float]) -> Payload:
        version, show, ack, delay = key
        message = Coded(self.packet.data, show, delay, ack)
        payload = self[key] = Payload(message.compact() if version >= 2 else bytes(message))
        return payload


class Member(Protocol):
    def on_packet(self, now: float, gop: GopCache, payloads: PacketPayloads) -> None: ...

    def on_change(self) -> None: ...


class Audience:
    """It acts once the event loop is free, so a burst of packets or changes is seen whole."""

    def __init__(self, stream: Stream, admission: Admission) -> None:
        self._stream = stream
        self._admission = admission
        self._tracks: dict[Member, int | None] = {}
        self._members = defaultdict[int | None, dict[Member, None]](dict)  # ordered sets
        self._newest: dict[int, PacketPayloads] = {}
        self._fresh: set[int] = set()
        self._state = self._stream_state()
        self._scheduled = False
        stream.subscribe(self._on_event)

    @classmethod
    @contextmanager
    def of(cls, stream: Stream, admission: Admission) -> Iterator["Audience"]:
        """The stream's one audience. Place a member in it at once: an empty one ends."""
        if stream not in _audiences:
            _audiences[stream] = cls(stream, admission)
        audience = _audiences[stream]
        try:
            yield audience
        finally:
            if not audience._tracks:
                stream.unsubscribe(audience._on_event)
                del _audiences[stream]

    def place(self, member: Member, track: int | None) -> None:
        """Adds a member, or moves it. On no track it hears only of changes."""
        self.remove(member)
        self._tracks[member] = track
        self._members[track][member] = None

    def remove(self, member: Member) -> None:
        if member in self._tracks:
            del self._members[self._tracks.pop(member)][member]

    def payloads_of(self, packet: Packet, track: int) -> PacketPayloads:
        newest = self._newest.get(track)
        return newest if newest is not None and newest.packet is packet else PacketPayloads(packet)

    def _stream_state(self) -> tuple[object, ...]:
        """All that viewers act on, which leaves out the frame rate's jitter."""
        stream = self._stream
        shape = stream.info and (stream.info.width, len(stream.info.ladder))
        return shape, stream.problem, stream.version

    def _on_event(self, event: Event) -> None:
        if isinstance(event, NewPacket):
            self._fresh.add(event.track)
        elif event not in (Change.INFO, Change.VERSION):
            return
        if not self._scheduled:
            self._scheduled = True
            asyncio.get_running_loop().call_soon(self._serve)

    def _serve(self) -> None:
        self._scheduled = False
        now = time.monotonic()
        state = self._stream_state()
        if state != self._state:
            self._state = state
            for member in list(self._tracks):
                member.on_change()
        while self._fresh:
            track = self._fresh.pop()
            if gop := self._stream.gops.get(track):
                payloads = self._newest[track] = PacketPayloads(gop.entries[-1].packet)
                for member in list(self._members[track]):
                    member.on_packet(now, gop, payloads)
        self._admission.count_fan_out(time.monotonic() - now)
