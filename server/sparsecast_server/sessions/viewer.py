"""A viewer's session: sends what its pacer picks from the stream."""

import asyncio
import time

from sparsecast_client.protocol import (
    Ack,
    Atoms,
    Coded,
    Fit,
    Hello,
    Message,
    Pause,
    Status,
    StreamError,
    Welcome,
)

from ..delivery.pacer import Pacer
from ..delivery.rendition_choice import rendition_for_width
from ..node import Node
from ..streams.stream import Change, Demand, Event, Stream
from ..streams.tracks import track_of
from ..tasks import until_one_ends
from .peer import Peer, unexpected

_CROWD = 32  # viewers, from which reading every acknowledgement costs more than it tells


class _ViewerSession:
    def __init__(self, peer: Peer, node: Node, stream: Stream, hello: Hello, rtt: float) -> None:
        self._peer = peer
        self._node = node
        self._stream = stream
        self._fetches_dictionaries = hello.dictionaries is None
        self._known_dictionaries = set(hello.dictionaries or ())
        self._pacer = Pacer(time.monotonic(), rtt)
        self._newest_format = hello.agreed_version()  # each protocol version brought a format
        self._width = hello.width
        self._paused = False
        self._window_was_closed = False
        self._wake_up = asyncio.Event()

    @property
    def _format(self) -> int:
        return min(self._newest_format, self._stream.version)

    def on_event(self, event: Event) -> None:
        if event is not Change.FRAME:
            self._wake_up.set()

    async def receive(self) -> None:
        while True:
            match await self._peer.receive():
                case Ack(count):
                    for delay in self._pacer.acknowledge(count, time.monotonic()):
                        self._node.metrics.delay.observe(delay)
                    if self._window_was_closed:
                        self._wake_up.set()
                case Pause(paused):
                    self._paused = paused
                    self._pacer.rejoin(time.monotonic())
                    self._wake_up.set()
                case Fit(width) if self._newest_format >= 2:
                    self._width = width
                    self._wake_up.set()
                case message:
                    raise unexpected(message, "viewer")

    async def send(self) -> None:
        said = None
        while True:
            self._wake_up.clear()
            status = bool(self._stream.info), self._stream.problem
            if status != said:
                said = status
                await self._peer.send(Status(*status))
            self._fit()
            while not self._paused and (message := self._next_message()):
                await self._peer.send(message)
            tracks = () if self._paused else (track_of(self._pacer.rendition, self._format),)
            self._stream.set_demand(self, Demand(tracks, viewers=1))
            await self._wake_up.wait()

    def _fit(self) -> None:
        if info := self._stream.info:
            fitting = rendition_for_width(info.width, self._width, info.ladder)
            self._pacer.limit_to(fitting, time.monotonic())

    def _next_message(self) -> Message | None:
        stream = self._stream
        now = time.monotonic()
        gops = stream.renditions(self._format)
        for gop in gops.values():
            name = gop.sequence.dictionary_id
            if name not in self._known_dictionaries:
                self._known_dictionaries.add(name)
                self._pacer.hold_for_ack(now)
                file = b"" if self._fetches_dictionaries else bytes(stream.dictionaries[name])
                return Atoms(name, file)
        ladder = stream.info.ladder if stream.info else ()
        delivery = self._pacer.take(now, gops, ladder, self._node.viewers >= _CROWD)
        if not delivery:
            self._window_was_closed = not self._pacer.is_open(now)
            return None
        packet = delivery.entry.packet
        stream.count_delivery(len(packet), delivery.skipped)
        return Coded(packet.data, delivery.show, self._pacer.delay, delivery.ack)


async def serve_viewer(peer: Peer, node: Node, name: str, hello: Hello, rtt: float) -> None:
    if refusal := node.viewer_refusal():
        raise StreamError("limit", refusal)
    stream = node.hub.hold(name)
    session = _ViewerSession(peer, node, stream, hello, rtt)
    node.viewers += 1
    stream.subscribe(session.on_event)
    try:
        await peer.send(Welcome(version=hello.agreed_version()))
        await until_one_ends(session.receive(), session.send())
    finally:
        node.viewers -= 1
        stream.unsubscribe(session.on_event)
        stream.set_demand(session, None)
        node.hub.release(stream)
