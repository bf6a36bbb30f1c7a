"""Serves a stream whose source is on this node to the other nodes."""

import asyncio
import time
from typing import NamedTuple

import msgpack

from sparsecast.dictionary import shipped_ids
from sparsecast_client.protocol import Input, StreamError, parse

from ..streams.gop_cache import GopCache
from ..streams.hub import Claimant
from ..streams.stream import Change, Demand, Event, NewMessage, NewPacket, StreamInfo
from ..streams.tracks import MessageTrack, Track, VideoTrack
from .bus import Bus, Name, dictionary_key, node_channel, of_stream, packets_channel
from .lease import LEASE_MS, Lease
from .messages import (
    Announcement,
    Message,
    Packets,
    RelayedInput,
    SnapshotReply,
    SnapshotRequest,
    Subscription,
    TrackMessage,
    numbered_track,
    track_number,
)
from .shard import SILENCE

_FACTS = ("width", "height", "fps", "ladder")  # all that release 0.1.0 takes
_DICTIONARY_SECONDS = 30
# Redis cuts off a subscriber that is 32 MB behind, or 8 MB for a minute. A relay asks for one
# part of a GOP at a time, so even several streams at once stay well under that.
_PART_BYTES = 1 << 20


class _Subscriber(NamedTuple):
    heard: float
    subscription: Subscription
    tracks: list[Track]


class Origin:
    def __init__(self, bus: Bus, claimant: Claimant) -> None:
        self.lease = Lease(bus, claimant.stream.name, claimant.secret)
        self._bus = bus
        self._claimant = claimant
        self._stream = claimant.stream
        self._name = claimant.stream.name
        self._subscribers: dict[str, _Subscriber] = {}
        self._replies: set[asyncio.Task[None]] = set()
        self._closed = False

    def open(self) -> None:
        self._bus.listen(of_stream("control", self._name), self._on_control)
        self._stream.subscribe(self._on_event)

    def close(self) -> None:
        self._closed = True
        self._bus.listen(of_stream("control", self._name), None)
        self._stream.unsubscribe(self._on_event)
        for node in list(self._subscribers):
            self._forget(node)
        self.lease.release()

    async def heartbeat(self) -> None:
        """Raises BrokerError."""
        for node, subscriber in list(self._subscribers.items()):
            if time.monotonic() - subscriber.heard > SILENCE:
                self._forget(node)
        if self._closed:
            return
        self._announce()
        if not await self.lease.renew():
            taken = StreamError("taken", f"{self._name} has a publisher on another server")
            self._claimant.fail(taken)
            return
        for name in self._stream.dictionaries.keys() - shipped_ids().keys():
            key = dictionary_key(name)
            if not await self._bus.ask("EXPIRE", key, _DICTIONARY_SECONDS):
                self._share_dictionary(name)

    def _share_dictionary(self, name: str) -> None:
        dictionary = self._stream.dictionaries.get(name)
        if dictionary and name not in shipped_ids():
            key = dictionary_key(name)
            self._bus.command("SET", key, bytes(dictionary), "EX", _DICTIONARY_SECONDS)

    def _announce(self) -> None:
        stream = self._stream
        info = stream.info
        described = info or StreamInfo()
        announcement = Announcement(
            self._bus.node,
            facts={name: getattr(info, name) for name in _FACTS} if info else None,
            format_version=stream.version,
            problem=stream.problem,
            age=stream.age,
            listens=stream.listens,
            sources=described.sources,
            full_size=described.full_size,
            has_audio=described.has_audio,
        )
        self._bus.publish(of_stream("facts", self._name), announcement)
        key = of_stream("info", self._name)
        if not info:
            self._bus.command("DEL", key)
            return
        viewers = sum(each.subscription.viewers for each in self._subscribers.values())
        self._bus.command("SET", key, msgpack.packb(self._stream.summary(viewers)), "PX", LEASE_MS)
        self._bus.command("SADD", self._bus.on_shard_of(self._name, "names"), self._name)

    def _forget(self, node: str) -> None:
        del self._subscribers[node]
        self._stream.set_demand(node, None)

    def _gop_name(self, gop: GopCache) -> str:
        return f"{self._bus.node}:{gop.serial}"

    def _send(self, channel: Name, track: VideoTrack, first: int, end: int) -> None:
        gop = self._stream.gops[track]
        if not first:
            self._share_dictionary(gop.sequence.dictionary_id)
        now = time.monotonic()
        packets = [(entry.packet.data, now - entry.arrived) for entry in gop.entries[first:end]]
        more = end < len(gop.entries)
        arrays = [dict(entry.packet.arrays) for entry in gop.entries[first:end]]
        place = self._name, track_number(track), self._gop_name(gop), first
        message = Packets(*place, packets, more, arrays if any(arrays) else [])
        self._bus.publish(channel, message)

    def _on_event(self, event: Event) -> None:
        if event is Change.INFO or event is Change.VERSION:
            self._announce()
        elif isinstance(event, NewPacket) and self._is_subscribed(event.track):
            end = len(event.gop.entries)
            self._send(packets_channel(self._name, event.track), event.track, end - 1, end)
        elif isinstance(event, NewMessage) and self._is_subscribed(event.track):
            self._bus.publish(packets_channel(self._name, event.track), TrackMessage(event.payload))

    def _is_subscribed(self, track: Track) -> bool:
        return any(track in each.tracks for each in self._subscribers.values())

    async def _on_control(self, message: Message | None) -> None:
        if isinstance(message, SnapshotRequest):
            task = asyncio.create_task(self._send_snapshot(message))
            self._replies.add(task)
            task.add_done_callback(self._replies.discard)
        elif isinstance(message, RelayedInput):
            if isinstance(relayed := parse(message.input), Input):
                self._stream.send_input(relayed)
        elif isinstance(message, Subscription):
            self._on_subscription(message)
        else:
            self._announce()

    def _on_subscription(self, subscription: Subscription) -> None:
        tracks: list[Track] = [numbered_track(number) for number in subscription.wanted]
        tracks += map(MessageTrack, subscription.kinds)
        self._subscribers[subscription.node] = _Subscriber(time.monotonic(), subscription, tracks)
        self._stream.set_demand(subscription.node, Demand(tracks))
        for track in map(numbered_track, subscription.keys):
            self._stream.request_key(track)
        if subscription.missing:
            self._announce()
        for track in set(map(numbered_track, subscription.missing)) & self._stream.gops.keys():
            gop = self._stream.gops[track]
            first = dict(subscription.progress).get(self._gop_name(gop), 0)
            end = _end_of_part(gop, first) if subscription.takes_parts else len(gop.entries)
            self._send(node_channel(subscription.node, self._name), track, first, end)

    async def _send_snapshot(self, request: SnapshotRequest) -> None:
        image = await self._claimant.snapshot(request.is_preview)
        self._bus.publish(node_channel(request.node), SnapshotReply(request.snapshot, image))


def _end_of_part(gop: GopCache, first: int) -> int:
    end = first
    size = 0
    while end < len(gop.entries) and size < _PART_BYTES:
        size += gop.entries[end].packet.size
        end += 1
    return end
