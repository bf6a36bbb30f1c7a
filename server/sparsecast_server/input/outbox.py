"""The input that waits for a publisher's socket."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable

from sparsecast_client.input.event import Kind
from sparsecast_client.protocol import Input

from ..streams.stream import Event, Stream

_MAX_BYTES = 1 << 20  # of data and envelopes; a socket that is so far behind has stalled
_ENVELOPE_BYTES = 100
_MAX_RESULTS = 64  # they describe frames, so on a thin link the newest are worth most


class Outbox:
    """Viewers' input goes before results."""

    def __init__(self, stream: Stream, is_understood: bool) -> None:
        self._stream = stream
        self._is_understood = is_understood
        self._inputs = deque[Input]()
        self._results = deque[Input](maxlen=_MAX_RESULTS)
        self._bytes = 0
        self._filled = asyncio.Event()

    def _on_event(self, event: Event) -> None:
        if not (self._is_understood and isinstance(event, Input)):
            return
        if event.kind == Kind.RESULT:
            self._results.append(event)
        else:
            self._add(event)
        self._filled.set()

    def _add(self, message: Input) -> None:
        """A sender that loses a message has left, since that may have been the one to stop."""
        self._inputs.append(message)
        self._bytes += _ENVELOPE_BYTES + len(message.data)
        if self._bytes > _MAX_BYTES:
            senders = dict.fromkeys(each.sender for each in self._inputs)
            self._inputs = deque(Input(Kind.LEFT.value, sender=sender) for sender in senders)
            self._bytes = _ENVELOPE_BYTES * len(senders)

    def _next(self) -> Input:
        if not self._inputs:
            return self._results.popleft()
        self._bytes -= _ENVELOPE_BYTES + len(self._inputs[0].data)
        return self._inputs.popleft()

    def __enter__(self) -> "Outbox":
        self._stream.subscribe(self._on_event)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stream.unsubscribe(self._on_event)

    async def run(self, send: Callable[[bytes], Awaitable[None]]) -> None:
        while await self._filled.wait():
            self._filled.clear()
            while self._inputs or self._results:
                await send(self._next().compact())
