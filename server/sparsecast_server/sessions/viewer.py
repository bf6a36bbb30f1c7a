"""A viewer's session: sends what its pacer picks from the stream."""

import asyncio
import os
import time
from collections.abc import Callable, Sequence

from sparsecast_client.protocol import (
    Ack,
    Atoms,
    Fit,
    Hello,
    Message,
    Pause,
    Probe,
    Status,
    StreamError,
    Welcome,
)

from ..admission import BUSY, CROWD
from ..delivery.pacer import KEY_PATIENCE, PROBES, Pacer
from ..delivery.rendition_choice import rendition_for_width
from ..node import Node
from ..streams.gop_cache import GopCache
from ..streams.stream import Demand, Stream
from ..streams.tracks import track_of
from ..tasks import until_one_ends
from .audience import Audience
from .multicast import Multicast, PacketPayloads
from .outlet import Payload, outlet_to
from .peer import Peer, unexpected

# An acknowledgement costs the server as much as ten packets, so a crowd is asked for fewer.
_ACKS_PER_SECOND = 1000
_SHORTEST_ACK_INTERVAL = 0.15
_LONGEST_ACK_INTERVAL = 0.8  # under the second that the congestion window looks back
_DELAY_REPORT_SECONDS = 0.5
_DELAY_STEPS = 200  # per second; viewers with the same delay share a message
_MOST_UNSENT_BYTES = 1 << 20  # bounds a viewer that acknowledges what it has not read
_PROBE_PAYLOADS = [Payload(Probe(padding=os.urandom(size)).compact()) for size in PROBES]

Authoriser = Callable[[Sequence[str]], None]
"""Takes the streams that the viewer's is made of, and raises StreamError if they bar it."""


class _ViewerSession:
    def __init__(
        self,
        peer: Peer,
        node: Node,
        stream: Stream,
        hello: Hello,
        rtt: float,
        authorise: Authoriser,
    ) -> None:
        self._authorise = authorise
        self._peer = peer
        self._outlet = outlet_to(peer)
        self._node = node
        self._stream = stream
        self._audience: Audience
        self._multicast: Multicast | None = None
        self._fetches_dictionaries = hello.dictionaries is None
        self._known_dictionaries = set(hello.dictionaries or ())
        self._version = hello.agreed_version()
        self._pacer = Pacer(time.monotonic(), rtt, self._version >= 2, hello.preview)
        self._width = hello.width
        self._paused = False
        self._window_was_closed = False
        self._status: Status | None = None
        self._track: int | None = None
        self._repeated_delay = 0.0  # version 1 has it in every packet
        self._delay_reported = 0.0
        self._retry: asyncio.TimerHandle | None = None
        self._refusal: asyncio.Future[StreamError] = asyncio.get_running_loop().create_future()

    @property
    def _format(self) -> int:
        return min(self._version, self._stream.version)  # each protocol version brought a format

    @property
    def _is_backed_up(self) -> bool:
        return self._outlet.unsent_bytes >= _MOST_UNSENT_BYTES

    async def run(self) -> None:
        with Audience.joined(self._stream, self._node.admission, self._on_change) as self._audience:
            try:
                self._move_to(None)
                self._on_change()
                await until_one_ends(self._receive(), self._outlet.run(), self._raise_refusal())
            finally:
                if self._retry:
                    self._retry.cancel()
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
            self._leave_multicast()
            match message:
                case Ack(count):
                    if count > acknowledged:
                        acknowledged = count
                        self._peer.excuse_last()
                    for delay in self._pacer.acknowledge(count, time.monotonic()):
                        self._node.metrics.delay.observe(delay)
                    if self._window_was_closed:
                        self.send_due()
                    else:
                        self._join_multicast(time.monotonic())
                case Pause(paused):
                    self._paused = paused
                    self._pacer.rejoin(time.monotonic())
                    if not paused:
                        self._status = None  # the picture that comes next may be an old one
                    self._on_change()
                case Fit(width) if self._version >= 2:
                    self._width = width
                    self._on_change()
                case _:
                    raise unexpected(message, "viewer")

    def _on_change(self) -> None:
        self._leave_multicast()
        try:
            self._authorise(self._stream.sources)
        except StreamError as error:
            self._refuse(error)
            return
        info = self._stream.info
        full_size = list(info.full_size or (info.width, info.height)) if info else None
        status = Status(bool(info), self._stream.problem, full_size, round(self._stream.age, 1))
        if status != self._status:
            self._status = status
            self._write(status)
        if info:
            fitting = rendition_for_width(info.width, self._width, info.ladder)
            self._pacer.limit_to(fitting, time.monotonic())
        self.send_due()

    def on_multicast_end(self, last_sent: int) -> None:
        self._pacer.count_unacknowledged(last_sent)

    def _leave_multicast(self) -> None:
        """Brings the pacer up to date. Call it before any other use of the pacer."""
        if self._multicast:
            self._multicast.release(self)

    def _join_multicast(self, now: float) -> None:
        """A viewer that keeps up is carried until its next acknowledgement is due."""
        spared = self._pacer.spared(now)
        if spared and self._multicast and self._multicast.is_newest(spared.last_sent):
            variant = self._version, True, False, self._repeated_delay
            self._multicast.carry(self, self._outlet.write, variant, spared.until)

    def _write(self, message: Message) -> None:
        self._outlet.write(Payload(bytes(message)))

    def _move_to(self, track: int | None) -> None:
        self._track = track
        if self._multicast:
            self._multicast.remove(self)
        self._multicast = None if track is None else self._audience.multicasts[track]
        if self._multicast:
            self._multicast.add(self)
        self._stream.set_demand(self, Demand(() if track is None else (track,), viewers=1))

    def send_due(self) -> None:
        self._leave_multicast()
        if self._refusal.done():
            return
        now = time.monotonic()
        ladder = self._stream.info.ladder if self._stream.info else ()
        if not self._paused:
            # A relay may have packets before it knows whose token guards them.
            announced = self._status and self._status.live
            gops = self._stream.renditions(self._format) if announced else {}
            self._share_dictionaries(now, gops)
            if self._pacer.start_probing(now, ladder):
                for payload in _PROBE_PAYLOADS:
                    self._outlet.write(payload)
            self._send_packets(now, gops, ladder)
            self._window_was_closed = self._is_backed_up or not self._pacer.is_open(now)
        wanted = not self._paused and self._pacer.has_chosen
        track = track_of(self._pacer.rendition, self._format) if wanted else None
        if track != self._track:
            self._move_to(track)
        if track is not None and self._pacer.take_key_request():
            self._stream.request_key(track)
            if self._retry:
                self._retry.cancel()
            self._retry = asyncio.get_running_loop().call_later(KEY_PATIENCE, self.send_due)
        self._join_multicast(now)

    def _share_dictionaries(self, now: float, gops: dict[int, GopCache]) -> None:
        for gop in gops.values():
            name = gop.sequence.dictionary_id
            if name not in self._known_dictionaries:
                self._known_dictionaries.add(name)
                self._pacer.hold_for_ack(now)
                fetched = self._fetches_dictionaries
                self._write(Atoms(name, b"" if fetched else bytes(self._stream.dictionaries[name])))

    def _ack_interval(self) -> float:
        viewers = self._node.admission.viewers
        interval = min(
            max(viewers / _ACKS_PER_SECOND, _SHORTEST_ACK_INTERVAL), _LONGEST_ACK_INTERVAL
        )
        return interval if viewers >= CROWD else 0

    def _send_packets(
        self, now: float, gops: dict[int, GopCache], ladder: tuple[float, ...]
    ) -> None:
        interval = self._ack_interval()
        while not self._is_backed_up:
            delivery = self._pacer.take(now, gops, ladder, interval)
            if not delivery:
                return
            packet = delivery.entry.packet
            multicast = self._multicast
            payloads = multicast.payloads_of(packet) if multicast else PacketPayloads(packet)
            delay = self._delay_to_report(now)
            self._outlet.write(payloads[self._version, delivery.show, delivery.ack, delay])
            self._stream.count_delivery(len(packet), delivery.skipped)

    def _delay_to_report(self, now: float) -> float:
        delay = round(self._pacer.delay * _DELAY_STEPS) / _DELAY_STEPS
        if self._version == 1:
            self._repeated_delay = delay
        elif delay and now - self._delay_reported >= _DELAY_REPORT_SECONDS:
            self._delay_reported = now
        else:
            return 0.0
        return delay


async def serve_viewer(
    peer: Peer, node: Node, name: str, hello: Hello, rtt: float, authorise: Authoriser
) -> None:
    if refusal := await node.viewer_refusal(name):
        raise StreamError("limit", refusal)
    stream = node.hub.hold(name)
    session = _ViewerSession(peer, node, stream, hello, rtt, authorise)
    try:
        with node.admission.admitted(session.turn_away):
            await peer.send(Welcome(version=hello.agreed_version()))
            await session.run()
    finally:
        node.hub.release(stream)
