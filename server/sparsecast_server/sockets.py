"""One WebSocket, from its hello to its end."""

import asyncio
import time
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any

from starlette.websockets import WebSocket, WebSocketDisconnect

from sparsecast import Dictionary
from sparsecast_client.protocol import (
    VERSION,
    Ack,
    Atoms,
    Coded,
    Hello,
    Message,
    Pause,
    Picture,
    Refusal,
    Status,
    StreamError,
    Welcome,
    check_name,
    largest_message,
    parse,
)

from .access import MessageRate
from .broadcast import Broadcast
from .intake import accept_picture
from .pacer import Pacer
from .service import Service
from .stream import Stream

SMALL_MESSAGE = 16_384
CROWD = 32  # viewers from which acknowledgements are asked for less often


class Peer:
    """A client's socket, with the limits on what it sends."""

    def __init__(self, socket: WebSocket, message_rate: int) -> None:
        self._socket, self._message_rate = socket, message_rate
        self._rate = MessageRate(message_rate, time.monotonic())
        self.largest = SMALL_MESSAGE
        self.handshake = 0.0
        """Seconds from accepting the socket to its hello: a round trip."""

    async def receive(self) -> Message:
        event = await self._socket.receive()
        if event["type"] == "websocket.disconnect":
            raise WebSocketDisconnect
        data = event.get("bytes") or b""
        if len(data) > self.largest:
            raise StreamError("protocol", f"a message is over the limit of {self.largest} bytes")
        if not self._rate.admits(time.monotonic()):
            raise StreamError("limit", f"over the limit of {self._message_rate} messages a second")
        return parse(data)

    async def send(self, message: Message) -> None:
        try:
            await self._socket.send_bytes(bytes(message))
        except (RuntimeError, OSError):
            raise WebSocketDisconnect from None

    async def refuse(self, error: StreamError) -> None:
        with suppress(WebSocketDisconnect, RuntimeError, TimeoutError):
            async with asyncio.timeout(1):
                await self.send(Refusal(error.code, str(error)[:1000]))
                await self._socket.close(1008)


async def _until_one_ends(*work: Coroutine[Any, Any, None] | asyncio.Future[None]) -> None:
    tasks = [asyncio.ensure_future(item) for item in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def _unexpected(message: Message, role: str) -> StreamError:
    return StreamError(
        "protocol", f"a {role} does not send {type(message).__name__.lower()} messages"
    )


class _Viewer:
    def __init__(self, peer: Peer, service: Service, stream: Stream, hello: Hello) -> None:
        self._peer, self._service, self._stream = peer, service, stream
        self._fetches, self._known = hello.dictionaries is None, set(hello.dictionaries or ())
        self._pacer, self._paused = Pacer(time.monotonic(), peer.handshake), False
        self._held_back = False
        self.news = asyncio.Event()

    async def listen(self) -> None:
        while True:
            message = await self._peer.receive()
            if isinstance(message, Ack):
                for delay in self._pacer.acknowledge(message.count, time.monotonic()):
                    self._service.metrics.delay.observe(delay)
                if not self._held_back:
                    continue
            elif isinstance(message, Pause):
                self._paused = message.paused
                self._pacer.rejoin(time.monotonic())
            else:
                raise _unexpected(message, "viewer")
            self.news.set()

    async def feed(self) -> None:
        stream, live = self._stream, None
        while True:
            self.news.clear()
            if live != bool(stream.facts):
                live = bool(stream.facts)
                await self._peer.send(Status(live))
            while not self._paused and (message := self._next_message()):
                await self._peer.send(message)
            stream.want(self, None if self._paused else self._pacer.rendition)
            await self.news.wait()

    def _next_message(self) -> Message | None:
        stream, pacer, now = self._stream, self._pacer, time.monotonic()
        for history in stream.histories.values():
            if (name := history.setup.dictionary_id) not in self._known:
                self._known.add(name)
                pacer.hold_for_ack(now)
                return Atoms(name, b"" if self._fetches else bytes(stream.dictionaries[name]))
        taken = pacer.take(
            now,
            stream.histories,
            stream.facts.ladder if stream.facts else (),
            self._service.viewers >= CROWD,
        )
        if not taken:
            self._held_back = not pacer.is_open(time.monotonic())
            return None
        entry, show, ack = taken
        stream.tally.sent_bytes += len(entry.packet)
        stream.tally.skipped, pacer.skipped = stream.tally.skipped + pacer.skipped, 0
        return Coded(entry.packet.data, show, pacer.delay, ack)


async def _watch(peer: Peer, service: Service, name: str, hello: Hello) -> None:
    if service.viewers >= service.settings.max_viewers:
        raise StreamError(
            "limit", f"the server is at its limit of {service.settings.max_viewers} viewers"
        )
    stream = service.hub.hold(name)
    viewer = _Viewer(peer, service, stream, hello)
    service.viewers += 1
    stream.viewers.add(viewer.news)
    try:
        await peer.send(Welcome())
        await _until_one_ends(viewer.listen(), viewer.feed())
    finally:
        service.viewers -= 1
        stream.viewers.remove(viewer.news)
        stream.want(viewer, None)
        service.hub.release(stream)


async def _take_frames(peer: Peer, broadcast: Broadcast, max_pixels: int) -> None:
    count = 0
    while True:
        message = await peer.receive()
        if isinstance(message, Picture):
            broadcast.offer(*accept_picture(message, max_pixels))
        elif isinstance(message, Coded):
            broadcast.relay(message.data)
        elif isinstance(message, Atoms):
            broadcast.add_dictionary(await asyncio.to_thread(Dictionary.from_bytes, message.data))
        else:
            raise _unexpected(message, "publisher")
        count += 1
        await peer.send(Ack(count))


async def _publish(peer: Peer, service: Service, name: str, hello: Hello) -> None:
    quality, max_pixels = (
        service.settings.quality.updated(hello.options),
        service.settings.max_pixels,
    )
    async with service.publishing(name, quality, hello.resume) as broadcast:
        fault = asyncio.get_running_loop().create_future()
        broadcast.interrupt = lambda error: None if fault.done() else fault.set_exception(error)
        peer.largest = largest_message(max_pixels)
        await peer.send(Welcome(vars(quality) | service.options, max_pixels))
        await _until_one_ends(_take_frames(peer, broadcast, max_pixels), fault)


async def _greet(peer: Peer, service: Service, name: str) -> Hello:
    settings = service.settings
    if service.strangers >= settings.max_viewers + settings.max_streams:
        raise StreamError("limit", "too many clients are connecting at once")
    service.strangers += 1
    try:
        hello = await asyncio.wait_for(peer.receive(), settings.hello_seconds)
    except TimeoutError:
        raise StreamError("timeout", f"no hello within {settings.hello_seconds:g} s") from None
    finally:
        service.strangers -= 1
    if not isinstance(hello, Hello) or hello.role not in ("publish", "watch"):
        raise StreamError(
            "protocol", "the first message must be a hello with the role publish or watch"
        )
    if hello.version != VERSION:
        raise StreamError("protocol", f"this server speaks protocol {VERSION}, not {hello.version}")
    if not service.access.allows(hello.role, hello.token, check_name(name)):
        raise StreamError("forbidden", f"the {hello.role} token is missing or wrong")
    return hello


async def serve_socket(socket: WebSocket, service: Service, name: str) -> None:
    accepted = time.monotonic()
    await socket.accept()
    peer = Peer(socket, service.settings.max_message_rate)
    try:
        hello = await _greet(peer, service, name)
        peer.handshake = time.monotonic() - accepted
        await (_watch if hello.role == "watch" else _publish)(peer, service, name, hello)
    except WebSocketDisconnect:
        pass
    except (StreamError, ValueError) as error:
        refusal = error if isinstance(error, StreamError) else StreamError("protocol", str(error))
        service.metrics.refusals.labels(refusal.code).inc()
        await peer.refuse(refusal)
