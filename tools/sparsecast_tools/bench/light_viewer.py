"""A viewer that acknowledges packets without decoding them, so that one process can be a crowd.

The websockets library takes longer to receive a message than the server takes to send one. So it
only shakes hands and writes here, and what all viewers receive alike is parsed once.
"""

import asyncio
import time
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

from websockets.client import ClientProtocol
from websockets.frames import Opcode
from websockets.uri import parse_uri

from sparsecast.packet import Header
from sparsecast_client.address import Address
from sparsecast_client.capabilities import OURS, stated_features
from sparsecast_client.protocol import (
    VERSION,
    Ack,
    Atoms,
    Coded,
    Hello,
    Message,
    Probe,
    Refusal,
    StreamError,
    Welcome,
    parse,
)

Sighting = tuple[float, float]
"""When a frame was shown, and its delay."""

_LENGTH_BYTES = {126: 2, 127: 8}  # of a WebSocket frame, by its second byte


@lru_cache(maxsize=256)
def _parsed(data: bytes) -> tuple[Message, Header | None]:
    message = parse(data)
    return message, Header.parse(message.data)[0] if isinstance(message, Coded) else None


class _LightViewer(asyncio.Protocol):
    def __init__(self, address: Address, audio: bool) -> None:
        self._audio = audio
        self.sightings: list[Sighting] = []
        self.refusal: Refusal | None = None
        self.is_welcome = False
        self.closed = asyncio.Event()
        self._token = address.token
        self._websocket = ClientProtocol(parse_uri(address.socket_url))
        self._is_open = False
        self._unread = b""
        self._count = 0
        self._microseconds = [0] * 256  # by frame number

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._websocket.send_request(self._websocket.connect())
        self._flush()

    def connection_lost(self, error: Exception | None) -> None:
        self.closed.set()

    def _flush(self) -> None:
        self._transport.write(b"".join(self._websocket.data_to_send()))

    def _send(self, message: Message) -> None:
        self._websocket.send_binary(bytes(message))
        self._flush()

    def data_received(self, data: bytes) -> None:
        if self._is_open:
            self._read_frames(self._unread + data)
            return
        self._websocket.receive_data(data)  # the server says no more until it has the hello
        if self._websocket.handshake_exc:
            self.refusal = Refusal("unreachable", str(self._websocket.handshake_exc))
            self._transport.close()
        elif self._websocket.events_received():
            self._is_open = True
            hello = Hello("watch", token=self._token, max_version=VERSION)
            listener = replace(
                hello, features=stated_features(), format_version=OURS.format_version, audio=True
            )
            self._send(listener if self._audio else hello)

    def _read_frames(self, data: bytes) -> None:
        while len(data) >= 2:
            start = 2 + _LENGTH_BYTES.get(data[1], 0)
            end = start + (int.from_bytes(data[2:start]) if start > 2 else data[1])
            if len(data) < end:
                break
            opcode = data[0] & 15
            if opcode == Opcode.BINARY:
                self._handle(*_parsed(data[start:end]))
            elif opcode == Opcode.PING:
                self._websocket.send_pong(data[start:end])
                self._flush()
            elif opcode == Opcode.CLOSE:
                self._transport.close()
            data = data[end:]
        self._unread = data

    def _handle(self, message: Message, header: Header | None) -> None:
        if header:
            assert isinstance(message, Coded)
            reference = (
                self._microseconds[header.number - header.distance] if header.distance else 0
            )
            self._microseconds[header.number] = stamp = reference + (header.elapsed or 0)
            if message.show:
                now = time.time()
                self.sightings.append((now, now - stamp / 1e6))
            self._count += 1
            if message.ack:
                self._send(Ack(self._count))
        elif isinstance(message, Atoms | Probe):
            self._count += 1
            self._send(Ack(self._count))
        elif isinstance(message, Refusal):
            self.refusal = message
        elif isinstance(message, Welcome):
            self.is_welcome = True


async def light_viewer(address: Address, until: float, audio: bool = False) -> list[Sighting]:
    """Raises StreamError if it is refused."""
    uri = parse_uri(address.socket_url)
    transport, viewer = await asyncio.get_running_loop().create_connection(
        lambda: _LightViewer(address, audio), uri.host, uri.port, ssl=uri.secure or None
    )
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(viewer.closed.wait(), until - time.time())
    finally:
        transport.abort()
    if not (viewer.refusal or viewer.is_welcome):
        raise StreamError("limit", "the server had not answered by the end")
    if viewer.refusal:
        raise StreamError(viewer.refusal.code, viewer.refusal.message)
    return viewer.sightings
