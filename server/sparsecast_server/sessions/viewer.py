"""A viewer's session: the I/O around its ViewerProtocol."""

import asyncio
import time
from collections.abc import Callable, Sequence

from sparsecast.arrays import check_names
from sparsecast_client.capabilities import Feature, stated_features
from sparsecast_client.protocol import (
    Ack,
    Fit,
    Hello,
    Input,
    Message,
    Pause,
    StreamError,
    Subscribe,
    Welcome,
)

from ..admission import BUSY
from ..delivery.pacer import KEY_TIMEOUT
from ..delivery.viewer_protocol import PacketMessage, ViewerProtocol
from ..input.viewer_input import ControlCheck, ViewerInput
from ..node import Node
from ..streams.stream import Demand, Stream
from ..streams.tracks import VideoTrack
from ..tasks import until_one_ends
from .multicast import Multicast, PacketPayloads
from .peer import Peer, unexpected
from .socket_writer import Payload, writer_to
from .viewer_registry import ViewerRegistry

_MAX_UNSENT_BYTES = 1 << 20  # bounds a viewer that acknowledges what it has not read

Authoriser = Callable[[Sequence[str]], None]
"""Takes the streams that the viewer's is made of, and raises StreamError if they bar it."""


class _ViewerSession:
    def __init__(
        self,
        peer: Peer,
        node: Node,
        stream: Stream,
        protocol: ViewerProtocol,
        authorise: Authoriser,
        viewer_input: ViewerInput,
    ) -> None:
        self._input = viewer_input
        self._peer = peer
        self._writer = writer_to(peer)
        self._node = node
        self._stream = stream
        self._protocol = protocol
        self._authorise = authorise
        self._registry: ViewerRegistry
        self._track: VideoTrack | None = None
        self._was_blocked = False  # then an acknowledgement may let more through
        self._key_timer: asyncio.TimerHandle | None = None
        self._refusal: asyncio.Future[StreamError] = asyncio.get_running_loop().create_future()

    @property
    def _multicast(self) -> Multicast | None:
        return self._registry.multicasts[self._track] if self._track else None

    def _has_room(self) -> bool:
        return self._writer.unsent_bytes < _MAX_UNSENT_BYTES

    async def run(self) -> None:
        joined = ViewerRegistry.joined(self._stream, self._node.admission, self._on_change)
        with joined as self._registry:
            try:
                self._stream.set_demand(self, Demand(viewers=1))
                self._on_change()
                await until_one_ends(self._receive(), self._writer.run(), self._raise_refusal())
            finally:
                self._input.close()
                self._registry.listeners.writers.discard(self._writer)
                if self._key_timer:
                    self._key_timer.cancel()
                self._move_to(None)
                self._stream.set_demand(self, None)

    def turn_away(self) -> None:
        self._refuse(StreamError("limit", BUSY))

    def _refuse(self, error: StreamError) -> None:
        if not self._refusal.done():
            self._refusal.set_result(error)

    async def _raise_refusal(self) -> None:
        raise await self._refusal

    async def _receive(self) -> None:
        acknowledged = 0
        while True:
            message = await self._peer.receive()
            if isinstance(message, Input) and Feature.INPUT in self._protocol.shared.features:
                self._input.pass_on(message)
                continue
            self._leave_multicast()
            match message:
                case Ack(count):
                    if count > acknowledged:
                        acknowledged = count
                        self._peer.excuse_last()
                    self._on_ack(count)
                case Pause(paused):
                    self._protocol.set_paused(paused, time.monotonic())
                    self._on_change()
                case Fit(width) if Feature.FIT in self._protocol.shared.features:
                    self._protocol.set_width(width)
                    self._on_change()
                case Subscribe() if Feature.ARRAYS in self._protocol.shared.features:
                    self._protocol.subscribe(message, time.monotonic())
                    self._on_change()
                case _:
                    raise unexpected(message, "viewer")

    def _on_ack(self, count: int) -> None:
        now = time.monotonic()
        for delay in self._protocol.pacer.acknowledge(count, now):
            self._node.metrics.delay.observe(delay)
        if self._was_blocked:
            self.send_due()
        else:
            self._join_multicast(now)

    def _on_change(self) -> None:
        self._leave_multicast()
        try:
            self._authorise(self._stream.sources)
        except StreamError as error:
            self._registry.listeners.writers.discard(self._writer)
            self._refuse(error)
            return
        if status := self._protocol.follow_stream(time.monotonic()):
            self._write(status)
        listeners = self._registry.listeners.writers
        (listeners.add if self._protocol.is_listening else listeners.discard)(self._writer)
        self.send_due()

    def on_multicast_end(self, last_sent: int) -> None:
        self._protocol.pacer.count_unacknowledged(last_sent)

    def _leave_multicast(self) -> None:
        """Brings the pacer up to date. Call it before any other use of the pacer."""
        if multicast := self._multicast:
            multicast.release(self)

    def _join_multicast(self, now: float) -> None:
        """A viewer that keeps up is carried until its next acknowledgement is due."""
        in_step = self._protocol.pacer.in_step(now)
        multicast = self._multicast
        if in_step and multicast and multicast.is_newest(in_step.last_sent):
            variant = self._protocol.variant(show=True, ack=False, reports_delay=False)
            multicast.carry(self, self._writer.write, variant, in_step.until)

    def _write(self, message: Message | PacketMessage) -> None:
        if isinstance(message, Message):
            self._writer.write(Payload(bytes(message)))
            return
        packet, variant, skipped = message
        multicast = self._multicast
        payloads = multicast.payloads_of(packet) if multicast else PacketPayloads(packet)
        self._writer.write(payloads[variant])
        arrays = packet.arrays_among(variant.arrays) if variant.arrays else {}
        self._stream.count_delivery(len(packet) + sum(map(len, arrays.values())), skipped)

    def _move_to(self, track: VideoTrack | None) -> None:
        if self._multicast:
            self._multicast.remove(self)
        self._track = track
        if self._multicast:
            self._multicast.add(self)

    def send_due(self) -> None:
        self._leave_multicast()
        if self._refusal.done():
            return
        now = time.monotonic()
        protocol = self._protocol
        for message in protocol.due(now, self._node.admission.ack_interval, self._has_room):
            self._write(message)
        self._was_blocked = not (self._has_room() and protocol.pacer.is_open(now))
        track = protocol.track
        if track != self._track:
            self._move_to(track)
        self._stream.set_demand(self, protocol.demand(now))
        if track and protocol.pacer.take_key_request():
            self._request_key(track)
        self._join_multicast(now)

    def _request_key(self, track: VideoTrack) -> None:
        self._stream.request_key(track)
        if self._key_timer:
            self._key_timer.cancel()
        self._key_timer = asyncio.get_running_loop().call_later(KEY_TIMEOUT, self.send_due)


async def serve_viewer(
    peer: Peer,
    node: Node,
    name: str,
    hello: Hello,
    rtt: float,
    authorise: Authoriser,
    may_control: ControlCheck,
) -> None:
    if refusal := await node.viewer_refusal(name):
        raise StreamError("limit", refusal)
    check_names(hello.arrays or ())
    stream = node.hub.hold(name)
    protocol = ViewerProtocol(stream, hello, rtt, time.monotonic())
    viewer_input = ViewerInput(stream, may_control)
    session = _ViewerSession(peer, node, stream, protocol, authorise, viewer_input)
    welcome = Welcome(
        version=hello.agreed_version(),
        max_message_rate=node.settings.max_message_rate,
        features=stated_features(),
        may_control=viewer_input.is_allowed,
        keeps_past=node.settings.keeps_past,
        time=time.time(),
    )
    try:
        with node.admission.admitted(session.turn_away):
            await peer.send(welcome)
            await session.run()
    finally:
        node.hub.release(stream)
