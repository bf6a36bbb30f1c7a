"""Where sound waits until a program reads it. It is decoded only then."""

import asyncio
import math
import threading
import time
from collections import deque
from dataclasses import replace
from typing import Any, Self

from sparsecast import AudioChunk
from sparsecast.arguments import number
from sparsecast.sound import SoundPacket

_MAX_PACKETS = 1500  # a minute; beyond it the oldest go
_MAX_SENDERS = 16  # whose decoders are kept
_POLL_SECONDS = 0.1


class SoundInbox:
    """Any thread may use it."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting = deque[tuple[SoundPacket, str]](maxlen=_MAX_PACKETS)
        self._decoders: dict[str, Any] = {}  # by sender, the latest last
        self._decoding = threading.Lock()
        self._is_closed = False
        self._error: Exception | None = None

    def put(self, data: bytes, sender: str = "") -> None:
        if packet := SoundPacket.parse(data):
            with self._changed:
                self._waiting.append((packet, sender))
                self._changed.notify_all()

    def close(self, error: Exception | None = None) -> None:
        """Readers get what is waiting, and then the end, or the error."""
        with self._changed:
            self._is_closed = True
            self._error = self._error or error
            self._changed.notify_all()

    def wait(self, deadline: float) -> bool:
        """Waits a little, and returns whether there is no more to wait for."""
        seconds = min(deadline - time.monotonic(), _POLL_SECONDS)
        with self._changed:
            is_ready = self._changed.wait_for(lambda: self._waiting or self._is_closed, seconds)
        return bool(is_ready) or time.monotonic() >= deadline

    def take(self) -> AudioChunk | None:
        from sparsecast.sound.decoder import SoundDecoder  # it imports PyAV, which takes a while

        with self._decoding:
            if not self._waiting:
                if self._error:
                    raise self._error
                return None
            packet, sender = self._waiting.popleft()
            decoder = self._decoders[sender] = self._decoders.pop(sender, None) or SoundDecoder()
            if len(self._decoders) > _MAX_SENDERS:
                del self._decoders[next(iter(self._decoders))]
            chunk: AudioChunk = decoder.decode(packet)
        return replace(chunk, sender=sender)


class AudioChunks:
    """Iterates over sound, also in `async for`, until `timeout` seconds pass without any."""

    def __init__(self, inbox: SoundInbox, timeout: float | None, owner: object = None) -> None:
        """`owner` stays alive for as long as this does."""
        self._inbox = inbox
        self._owner = owner
        self._seconds = math.inf if timeout is None else number("timeout", timeout, 0)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> AudioChunk:
        deadline = time.monotonic() + self._seconds
        while not self._inbox.wait(deadline):
            pass
        if chunk := self._inbox.take():
            return chunk
        raise StopIteration

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> AudioChunk:
        deadline = time.monotonic() + self._seconds
        while not await asyncio.to_thread(self._inbox.wait, deadline):
            pass
        if chunk := self._inbox.take():
            return chunk
        raise StopAsyncIteration
