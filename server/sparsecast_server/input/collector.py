"""Fills the inbox from which the server's own program reads a stream's events."""

import asyncio
from collections.abc import Mapping

from sparsecast_client.input.inbox import TICK_SECONDS, Inbox
from sparsecast_client.protocol import Input

from ..streams.stream import Event, Stream


class Collector:
    """It lives while the stream's source is on this node. The inbox may come at any time."""

    def __init__(self, stream: Stream, inboxes: Mapping[str, Inbox]) -> None:
        self._stream = stream
        self._inboxes = inboxes
        self._timer: asyncio.TimerHandle | None = None
        stream.subscribe(self._on_event)
        self.follow_reader()

    def follow_reader(self) -> None:
        """Tells the viewers once the program has asked for events."""
        inbox = self._inboxes.get(self._stream.name)
        self._stream.set_listening(self, bool(inbox and inbox.is_read))

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Input) and (inbox := self._inboxes.get(self._stream.name)):
            inbox.put(event, self._stream.name)
            if not self._timer:
                self._tick(inbox)

    def _tick(self, inbox: Inbox) -> None:
        inbox.tick()
        self._timer = None
        if inbox.has_senders:
            self._timer = asyncio.get_running_loop().call_later(TICK_SECONDS, self._tick, inbox)

    def close(self) -> None:
        self._stream.unsubscribe(self._on_event)
        self._stream.set_listening(self, False)
        if self._timer:
            self._timer.cancel()
        if inbox := self._inboxes.get(self._stream.name):
            inbox.disconnect(self._stream.name)
