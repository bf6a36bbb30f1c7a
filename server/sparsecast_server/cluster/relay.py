"""Mirrors a stream whose source is on another node, for the viewers on this one."""

import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat
from typing import Any

from sparsecast import Dictionary, Packet
from sparsecast_client.protocol import Input
from sparsecast_kernels.formats import NEWEST

from ..streams.stream import Change, Event, KeyRequest, Stream, StreamInfo
from ..streams.tracks import MessageTrack, Track, VideoTrack
from .bus import Bus, of_stream, packets_channel
from .messages import (
    Announcement,
    Message,
    Packets,
    RelayedInput,
    Subscription,
    TrackMessage,
    numbered_track,
    track_number,
)
from .shard import SILENCE


@dataclass
class _Mirror:
    """How much of one of the origin's GOPs has been received."""

    gop: str = ""
    count: int = 0
    in_step: bool = False
    held: list[tuple[Packet, float]] = field(default_factory=list)
    """Packets kept from the stream until it is in step, so that viewers see no old frames."""


def _stream_info(facts: dict[str, Any], message: Announcement) -> StreamInfo:
    return StreamInfo(
        facts["width"],
        facts["height"],
        facts["fps"],
        tuple(facts.get("ladder", ())),
        tuple(message.sources),
        tuple(message.full_size),
        message.has_audio,
    )


class Relay:
    def __init__(
        self,
        bus: Bus,
        stream: Stream,
        find_dictionary: Callable[[str], Awaitable[Dictionary | None]],
    ) -> None:
        self._bus = bus
        self._stream = stream
        self._find_dictionary = find_dictionary
        self._name = stream.name
        self._wanted: set[Track] = set()
        self._mirrors: dict[VideoTrack, _Mirror] = {}  # of the tracks whose channel is subscribed
        self._origin = ""
        self._heard = 0.0
        self._closed = False
        bus.listen(of_stream("facts", self._name), self._on_announcement)
        stream.subscribe(self._on_event)
        self._follow_demand()

    def close(self) -> None:
        self._closed = True
        self._stream.unsubscribe(self._on_event)
        self._bus.listen(of_stream("facts", self._name), None)
        self._follow_demand()
        self._go_offline()

    def heartbeat(self) -> None:
        """Also runs while Redis is away."""
        shown = self._stream.info or self._stream.problem
        if shown and time.monotonic() - self._heard > SILENCE:
            self._go_offline()
        self._subscribe()

    def _go_offline(self) -> None:
        self._origin = ""
        self._mirrors = {track: _Mirror() for track in self._mirrors}
        self._stream.set_problem("")
        self._stream.set_listening(self, False)
        self._stream.go_offline()

    def _on_event(self, event: Event) -> None:
        if event is Change.WANTED:
            self._follow_demand()
        elif isinstance(event, KeyRequest):
            self._subscribe(keys=[event.track])
        elif isinstance(event, Input):
            self._bus.publish(of_stream("control", self._name), RelayedInput(event.compact()))

    def _follow_demand(self) -> None:
        before = self._wanted
        self._wanted = set() if self._closed else self._stream.wanted
        for track in self._wanted - before:
            handler = partial(self._on_channel, track)
            self._bus.listen(packets_channel(self._name, track), handler)
        for track in before - self._wanted:
            self._bus.listen(packets_channel(self._name, track), None)
            if isinstance(track, VideoTrack):
                self._mirrors.pop(track, None)
                self._stream.drop_track(track)
        if before - self._wanted:
            self._subscribe()

    def _subscribe(self, keys: Sequence[VideoTrack] = ()) -> None:
        """Asks for a GOP only once its channel is subscribed, so that no packet is missed."""
        behind = {n: mirror for n, mirror in self._mirrors.items() if not mirror.in_step}
        subscription = Subscription(
            self._bus.node,
            wanted=sorted(map(track_number, self._mirrors)),
            missing=sorted(map(track_number, behind)),
            viewers=0 if self._closed else self._stream.viewers,
            progress=[(mirror.gop, mirror.count) for mirror in behind.values()],
            keys=list(map(track_number, keys)),
            kinds=[track.kind for track in self._wanted if isinstance(track, MessageTrack)],
        )
        self._bus.publish(of_stream("control", self._name), subscription)

    async def _on_announcement(self, message: Message | None) -> None:
        if not isinstance(message, Announcement):
            return
        if not message.facts:
            if message.node == self._origin:
                self._go_offline()
            if not self._origin:
                self._heard = time.monotonic()
                self._stream.set_problem(message.problem)
            return
        moved = message.node != self._origin
        self._origin = message.node
        self._heard = time.monotonic()
        self._stream.set_problem(message.problem)
        self._stream.set_version(min(message.format_version, NEWEST))
        self._stream.set_listening(self, message.listens)
        self._stream.set_age(message.age)
        self._stream.set_info(_stream_info(message.facts, message))
        if moved:
            for track, mirror in self._mirrors.items():
                if not mirror.gop.startswith(self._origin):
                    self._mirrors[track] = _Mirror()
            self._subscribe()

    async def _on_channel(self, track: Track, message: Message | None) -> None:
        """`message` is None once the channel has been subscribed, also after a gap."""
        if isinstance(message, Packets):
            await self.on_packets(message)
        elif isinstance(message, TrackMessage) and isinstance(track, MessageTrack):
            self._stream.add_message(track, message.payload)
        elif track in self._wanted:
            if isinstance(track, VideoTrack):
                self._mirrors.setdefault(track, _Mirror()).in_step = False
            self._subscribe()

    async def _has_dictionary(self, key_frame: Packet) -> bool:
        assert key_frame.header.sequence
        name = key_frame.header.sequence.dictionary_id
        if name in self._stream.dictionaries:
            return True
        dictionary = await self._find_dictionary(name)
        if not dictionary or self._closed:
            return False
        self._stream.drop_unused_dictionaries()
        self._stream.add_dictionary(dictionary)
        return True

    async def on_packets(self, message: Packets) -> None:
        now = time.monotonic()
        pairs = zip(message.packets, message.arrays or repeat(None), strict=False)
        packets = [(Packet.parse(data, arrays), now - age) for (data, age), arrays in pairs]
        track = numbered_track(message.rendition)
        mirror = self._mirrors.get(track)
        if not mirror:
            return
        if message.run != mirror.gop and not message.first:
            mirror = self._mirrors[track] = _Mirror(message.run)
        if message.run != mirror.gop or message.first > mirror.count:
            if mirror.in_step:  # packets were lost
                mirror.in_step = False
                self._subscribe()
            return
        new = packets[mirror.count - message.first :]
        mirror.held += new
        mirror.count += len(new)
        if message.more:
            if new:  # a part that was asked for twice must not double the requests
                mirror.in_step = False
                self._subscribe()
            return
        await self._release(track, mirror)

    async def _release(self, track: VideoTrack, mirror: _Mirror) -> None:
        held = mirror.held
        mirror.held = []
        if held and held[0][0].key and not await self._has_dictionary(held[0][0]):
            mirror.count = 0
        elif self._mirrors.get(track) is mirror:  # it may have been dropped meanwhile
            mirror.in_step = True
            for packet, arrived in held:
                self._stream.add_packet(track, packet, arrived)
