"""A client's socket, with the limits on what it sends."""

import asyncio
import time
from contextlib import suppress

from starlette.websockets import WebSocket, WebSocketDisconnect

from sparsecast_client.protocol import Message, Refusal, StreamError, parse
from sparsecast_client.token_bucket import TokenBucket

_SMALL_MESSAGE = 16_384  # bytes, for all but a publisher's pictures, packets and dictionaries


class Peer:
    def __init__(self, socket: WebSocket, message_rate: int) -> None:
        self.largest_message = _SMALL_MESSAGE
        self.received = 0
        """Messages so far."""
        self.scope = socket.scope
        self._socket = socket
        self._message_rate = message_rate
        self._bucket = TokenBucket(message_rate, time.monotonic())

    async def receive(self) -> Message:
        event = await self._socket.receive()
        if event["type"] == "websocket.disconnect":
            raise WebSocketDisconnect
        self.received += 1
        data = event.get("bytes") or b""
        if len(data) > self.largest_message:
            raise StreamError(
                "protocol", f"a message is over the limit of {self.largest_message} bytes"
            )
        if not self._bucket.take(time.monotonic()):
            raise StreamError("limit", f"over the limit of {self._message_rate} messages a second")
        return parse(data)

    def excuse_last(self) -> None:
        """Leaves the last message out of the rate, because the server had asked for it."""
        self._bucket.give_back()

    async def send(self, message: Message) -> None:
        await self.send_bytes(bytes(message))

    async def send_bytes(self, data: bytes) -> None:
        try:
            await self._socket.send_bytes(data)
        except (RuntimeError, OSError):
            raise WebSocketDisconnect from None

    async def refuse(self, error: StreamError) -> None:
        with suppress(WebSocketDisconnect, RuntimeError, TimeoutError):
            async with asyncio.timeout(1):
                await self.send(Refusal(error.code, str(error)[:1000]))
                await self._socket.close(1008)


def unexpected(message: Message, role: str) -> StreamError:
    kind = type(message).__name__.lower()
    return StreamError("protocol", f"a {role} does not send {kind} messages")
