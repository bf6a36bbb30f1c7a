"""Sends a viewer's messages without waiting, so that one pass can serve a crowd."""

import asyncio
from collections import deque
from functools import cached_property
from typing import Protocol

from websockets.frames import Frame, Opcode

from .peer import Peer
from .transport import Wire, wire_of


class Payload:
    """A serialised message, which any number of viewers may be sent."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    @cached_property
    def framed(self) -> bytes:
        """A server masks nothing, so the WebSocket frame is the same for all."""
        return Frame(Opcode.BINARY, self.data).serialize(mask=False)


class SocketWriter(Protocol):
    def write(self, payload: Payload) -> None: ...

    @property
    def unsent_bytes(self) -> int: ...

    async def run(self) -> None:
        """Has to run for as long as the session does."""


class _DirectWriter:
    """Writes straight to the socket, under `serve`."""

    def __init__(self, wire: Wire) -> None:
        self._wire = wire

    def write(self, payload: Payload) -> None:
        self._wire.write(payload.framed)

    @property
    def unsent_bytes(self) -> int:
        return self._wire.unsent_bytes

    async def run(self) -> None:
        await asyncio.Future()


class _AsgiWriter:
    """Writes through a queue, in a mounted app."""

    def __init__(self, peer: Peer) -> None:
        self.unsent_bytes = 0
        self._peer = peer
        self._queue = deque[bytes]()
        self._filled = asyncio.Event()

    def write(self, payload: Payload) -> None:
        self._queue.append(payload.data)
        self.unsent_bytes += len(payload.data)
        self._filled.set()

    async def run(self) -> None:
        while await self._filled.wait():
            self._filled.clear()
            while self._queue:
                await self._peer.send_bytes(self._queue[0])
                self.unsent_bytes -= len(self._queue.popleft())


def writer_to(peer: Peer) -> SocketWriter:
    wire = wire_of(peer.scope)
    return _DirectWriter(wire) if wire else _AsgiWriter(peer)
