"""Writes one track's packets to the viewers that keep up, with no other work for each of them."""

import heapq
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import count
from typing import NamedTuple, Protocol

from sparsecast import Packet
from sparsecast_client.protocol import Coded

from ..delivery.viewer_protocol import Variant
from ..streams.gop_cache import GopCache
from .socket_writer import Payload


class PacketPayloads(dict[Variant, Payload]):
    """A packet's messages, each serialised once."""

    def __init__(self, packet: Packet) -> None:
        self.packet = packet

    def __missing__(self, variant: Variant) -> Payload:
        compact, show, ack, delay, bare, names = variant
        arrays = self.packet.arrays_among(names) or None
        message = Coded(self.packet.data, show, delay, ack, arrays=arrays)
        data = message.bare() if bare else message.compact() if compact else bytes(message)
        payload = self[variant] = Payload(data)
        return payload


class Written(NamedTuple):
    messages: int
    packet_bytes: int
    seconds: float


class Member(Protocol):
    def send_due(self) -> None:
        """Is called for each packet while the member paces itself."""

    def on_multicast_end(self, last_sent: int) -> None:
        """Takes the index of the last packet that was written for the member."""


class Multicast:
    """A member paces itself, or for a time leaves it to `carry` to send it every new packet."""

    def __init__(self) -> None:
        self._pacing: dict[Member, None] = {}  # an ordered set
        self._carried: dict[Member, tuple[Variant, float]] = {}
        self._writers = defaultdict[Variant, dict[Member, Callable[[Payload], None]]](dict)
        self._ends: list[tuple[float, int, Member]] = []  # a heap
        self._tie_breaks = count()
        self._gop: GopCache | None = None
        self._last_sent = -1
        self._newest: PacketPayloads

    def add(self, member: Member) -> None:
        self._pacing[member] = None

    def remove(self, member: Member) -> None:
        self.release(member)
        del self._pacing[member]

    def payloads_of(self, packet: Packet) -> PacketPayloads:
        return self._newest if self.is_newest(packet) else PacketPayloads(packet)

    def carry(
        self, member: Member, write: Callable[[Payload], None], variant: Variant, until: float
    ) -> None:
        """Takes a member that has just been sent the newest packet that `send` was given."""
        del self._pacing[member]
        self._carried[member] = variant, until
        self._writers[variant][member] = write
        heapq.heappush(self._ends, (until, next(self._tie_breaks), member))

    def is_newest(self, packet: Packet) -> bool:
        return self._gop is not None and self._newest.packet is packet

    def release(self, member: Member) -> None:
        """Lets the member pace itself again, if it was being carried."""
        if member in self._carried:
            variant, _ = self._carried.pop(member)
            del self._writers[variant][member]
            if not self._writers[variant]:
                del self._writers[variant]
            self._pacing[member] = None
            member.on_multicast_end(self._last_sent)

    def send(self, gop: GopCache, now: float) -> Written:
        """Takes the track's GOP when it has grown. Reports what it wrote for carried members."""
        while self._ends and (self._ends[0][0] <= now or gop is not self._gop):
            until, _, member = heapq.heappop(self._ends)
            if member in self._carried and self._carried[member][1] == until:
                self.release(member)
        first = self._last_sent + 1 if gop is self._gop else len(gop.entries) - 1
        packets = [entry.packet for entry in gop.entries[first:]]
        began = time.perf_counter()
        for packet in packets:
            self._newest = payloads = PacketPayloads(packet)
            for variant, writers in self._writers.items():
                payload = payloads[variant]
                for write in writers.values():
                    write(payload)
        carried = len(self._carried)
        seconds = time.perf_counter() - began if carried else 0
        written = Written(carried * len(packets), carried * sum(map(len, packets)), seconds)
        self._gop = gop
        self._last_sent = len(gop.entries) - 1
        for member in list(self._pacing):
            member.send_due()
        return written
