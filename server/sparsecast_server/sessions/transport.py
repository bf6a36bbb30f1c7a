"""What `serve` knows of a WebSocket, and ASGI hides."""

from collections.abc import Mapping
from typing import Any

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

_EXTENSION = "sparsecast.transport"


class ObservedProtocol(WebSocketsSansIOProtocol):
    """uvicorn's WebSocket, with its transport, pings, and the bytes of a message in progress."""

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


def protocol_of(scope: Mapping[str, Any]) -> ObservedProtocol | None:
    """None in a mounted app."""
    protocol: ObservedProtocol | None = (scope.get("extensions") or {}).get(_EXTENSION)
    return protocol
