"""What `serve` knows of a WebSocket, and ASGI hides.

It comes from a class that uvicorn does not promise to keep. Where that has changed, sessions go
through ASGI alone, as in a mounted app.
"""

import asyncio
from collections.abc import Mapping
from typing import Any, Literal

from websockets.frames import Frame, Opcode

_EXTENSION = "sparsecast.transport"
_NEEDED = ("scope", "transport", "close_sent")


class Wire:
    """A WebSocket's transport, its pings, and the bytes of a message in progress."""

    def __init__(self, protocol: Any) -> None:
        self._protocol = protocol
        self._transport: asyncio.Transport = protocol.transport

    @property
    def bytes_received(self) -> int:
        return int(self._protocol.bytes_received)

    @property
    def unsent_bytes(self) -> int:
        return self._transport.get_write_buffer_size()

    def write(self, frame: bytes) -> None:
        """Takes a whole WebSocket frame. It is dropped once the socket is closing."""
        if not (self._protocol.close_sent or self._transport.is_closing()):
            self._transport.write(frame)

    def ping(self) -> None:
        self.write(Frame(Opcode.PING, b"").serialize(mask=False))


def websocket_protocol() -> type[asyncio.Protocol] | Literal["auto"]:
    """Returns uvicorn's `ws` option, for connections whose scope has a Wire if that can be done."""
    try:
        from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
    except ImportError:
        return "auto"

    class ObservedProtocol(WebSocketsSansIOProtocol):
        bytes_received = 0

        def data_received(self, data: bytes) -> None:
            self.bytes_received += len(data)
            super().data_received(data)

        async def run_asgi(self) -> None:
            if all(hasattr(self, name) for name in _NEEDED):
                scope: Any = self.scope
                scope["extensions"] = {**scope.get("extensions", {}), _EXTENSION: Wire(self)}
            await super().run_asgi()

    return ObservedProtocol


def wire_of(scope: Mapping[str, Any]) -> Wire | None:
    """Returns None in a mounted app."""
    wire: Wire | None = (scope.get("extensions") or {}).get(_EXTENSION)
    return wire
