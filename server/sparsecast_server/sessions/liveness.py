"""Finds a publisher that has frozen or lost its power, however rarely it sends pictures."""

import asyncio
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from sparsecast_client.protocol import Ping, StreamError

from .peer import Peer

_EXTENSION = "sparsecast.transport"
_PROBE_SECONDS = 1.0
_PROBES = 7  # unanswered in a row; with the wait for the first, a name is free within 9 s


class ObservedProtocol(WebSocketsSansIOProtocol):
    """uvicorn's WebSocket, with what ASGI hides: pings, and the bytes of a message in progress."""

    bytes_received = 0

    def data_received(self, data: bytes) -> None:
        self.bytes_received += len(data)
        super().data_received(data)

    async def run_asgi(self) -> None:
        extensions: Any = self.scope.setdefault("extensions", {})
        extensions[_EXTENSION] = self
        await super().run_asgi()

    def ping(self) -> None:
        if not (self.close_sent or self.transport.is_closing()):
            self.conn.send_ping(b"")
            self.transport.write(b"".join(self.conn.data_to_send()))


async def watch_liveness(peer: Peer, version: int) -> None:
    """Raises StreamError once the peer has stopped answering.

    Under `serve` any client answers WebSocket pings, and any byte is a sign of life. In a mounted
    app only the protocol's own ping can be sent, which needs version 2. Probes are counted, not
    timed, so that a pause of this server condemns nobody.
    """
    protocol: ObservedProtocol | None = (peer.scope.get("extensions") or {}).get(_EXTENSION)
    heard = 0
    unanswered = 0
    while unanswered < _PROBES:
        await asyncio.sleep(_PROBE_SECONDS)
        before = heard
        heard = protocol.bytes_received if protocol else peer.received
        if heard != before:
            unanswered = 0
        elif protocol:
            unanswered += 1
            protocol.ping()
        elif version >= 2:
            unanswered += 1
            await peer.send(Ping())
    raise StreamError("timeout", f"no answer for {_PROBES * _PROBE_SECONDS:g} s")
