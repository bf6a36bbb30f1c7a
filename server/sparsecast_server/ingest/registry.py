"""Gives each name to one source at a time."""

import asyncio
import hmac
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from sparsecast.encoding.live import Quality
from sparsecast_client.input.inbox import Inbox
from sparsecast_client.protocol import StreamError

from ..encoding.renditions import EncodeContext
from ..input.collector import Collector
from ..past import Past
from ..streams.hub import Hub
from ..threads import in_thread
from .ingest import Ingest

_GOODBYE_SECONDS = 0.1  # a publisher's goodbye may arrive this long after its successor's hello
_HANDOVER_SECONDS = 2.0  # twice what an ingest may take to drain


class IngestRegistry:
    def __init__(
        self,
        hub: Hub,
        context: EncodeContext,
        past: Past,
        inboxes: Mapping[str, Inbox],
    ) -> None:
        self._inboxes = inboxes
        self._collectors: dict[str, Collector] = {}
        self._hub = hub
        self._context = context
        self._past = past
        self._ingests: dict[str, Ingest] = {}
        self._left = asyncio.Condition()

    def find(self, name: str) -> Ingest | None:
        return self._ingests.get(name)

    def update_info(self) -> None:
        for ingest in self._ingests.values():
            ingest.update_info()
        for collector in self._collectors.values():
            collector.follow_reader()

    @asynccontextmanager
    async def open(self, name: str, quality: Quality, secret: str) -> AsyncIterator[Ingest]:
        """Raises StreamError if the name is taken, or the server is full."""
        await self._make_room(name, secret)
        async with AsyncExitStack() as last, AsyncExitStack() as stack:
            stream = self._hub.hold(name)
            stack.callback(self._hub.release, stream)
            ingest = Ingest(stream, self._context, quality, secret)
            self._ingests[name] = ingest
            stack.push_async_callback(self._remove, name)
            if not await self._hub.claim(ingest):
                raise StreamError("taken", f"{name} has a publisher on another server")
            stack.callback(self._hub.give_up, stream)
            ingest.open()
            self._collectors[name] = Collector(stream, self._inboxes)
            stack.callback(lambda: self._collectors.pop(name).close())
            if self._context.settings.keeps_past:
                # Waiting for a slow disk comes last, when the name is free again.
                finish = stack.enter_context(self._past.keeping(stream))
                last.push_async_callback(in_thread, finish)
            stack.push_async_callback(ingest.close)
            yield ingest

    async def _remove(self, name: str) -> None:
        del self._ingests[name]
        async with self._left:
            self._left.notify_all()

    async def _make_room(self, name: str, secret: str) -> None:
        """Waits for a publisher that is leaving, or that this one is the same as."""
        if old := self._ingests.get(name):
            resumed = bool(secret) and hmac.compare_digest(secret.encode(), old.secret.encode())
            if resumed:
                old.fail(StreamError("taken", "the publisher has connected again"))
            elif not old.closing:
                await asyncio.sleep(_GOODBYE_SECONDS)
            if resumed or old.closing:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_HANDOVER_SECONDS), self._left:
                        await self._left.wait_for(lambda: self._ingests.get(name) is not old)
        limit = self._context.settings.max_streams
        if len(self._ingests) >= limit:
            await asyncio.sleep(_GOODBYE_SECONDS)  # for a stream that is just ending
        if name in self._ingests:
            raise StreamError("taken", f"{name} already has a publisher")
        if sum(not ingest.closing for ingest in self._ingests.values()) >= limit:
            raise StreamError("limit", f"the server is at its limit of {limit} streams")
