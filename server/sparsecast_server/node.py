"""All of a server that lives on an event loop: its hub, its ingests and its housekeeping."""

import asyncio
import importlib.util
import os
import socket
import threading
import time
from collections.abc import Mapping
from contextlib import suppress

from sparsecast import Dictionary
from sparsecast_client.input.inbox import Inbox

from .admission import BUSY, Admission, Usage
from .encoding.renditions import EncodeContext
from .encoding.shared_jpeg import SharedJpegs
from .ingest.feed import Feed
from .ingest.registry import IngestRegistry
from .metrics import Metrics
from .past import Past
from .settings import Settings, SettingsError
from .streams.hub import Hub
from .streams.tracks import LABELS
from .threads import DaemonPool, in_thread

_TICK = 0.25  # seconds
_ADMISSION_SECONDS = 4  # with a tick more, still under the time that clients wait for a welcome
_SPARE_THREADS = 2  # beyond the processors, so that a snapshot need not wait for the encoders


def _make_hub(settings: Settings) -> Hub:
    if not settings.broker:
        return Hub()
    if not importlib.util.find_spec("redis"):
        raise SettingsError("a broker needs redis-py: pip install 'sparsecast[cluster]'")
    from .cluster import RedisHub

    return RedisHub(
        settings.broker, f"{socket.gethostname()}:{settings.port}" * settings.keeps_past
    )


class Node:
    """It runs once, between `start` and `stop`.

    Attributes:
        feeds: The server's own streams. When one comes to need a place, call `run_feed`.
        handshakes: Sockets that have yet to say hello.
        stopping: Ends the responses that would go on for ever.
    """

    def __init__(
        self,
        settings: Settings,
        dictionary: Dictionary,
        past: Past,
        feeds: Mapping[str, Feed],
        inboxes: Mapping[str, Inbox],
    ) -> None:
        self.settings = settings
        self.dictionary = dictionary
        self.past = past
        self.feeds = feeds
        self.hub = _make_hub(settings)
        self.admission = Admission(settings.max_viewers, time.monotonic())
        self.metrics = Metrics(self.hub, past, self.admission)
        self.handshakes = 0
        self.stopping = asyncio.Event()
        pool = DaemonPool(_SPARE_THREADS + (os.cpu_count() or 1), "sparsecast-encode")
        self.ingests = IngestRegistry(
            self.hub, EncodeContext(settings, dictionary, pool), past, inboxes
        )
        self.jpegs = SharedJpegs(self.hub, pool)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._ticked = asyncio.Event()
        self._feed_tasks: dict[str, asyncio.Task[None]] = {}

    async def start(self) -> None:
        await self.hub.start()
        self._loop = asyncio.get_running_loop()
        self._tasks.append(asyncio.create_task(self._keep_time()))
        if self.settings.keeps_past:
            self._tasks.append(asyncio.create_task(self._maintain_past()))
        for name in list(self.feeds):
            self._start_feed(name)
        await self._await_feeds()

    async def _await_feeds(self) -> None:
        """Lets the request that started a mounted app find what was pushed before it."""
        streams = self.hub.streams
        names = [name for name, feed in dict(self.feeds).items() if feed.is_live]
        with suppress(TimeoutError):
            async with asyncio.timeout(_TICK):
                while not all(name in streams and streams[name].info for name in names):  # noqa: ASYNC110
                    await asyncio.sleep(_TICK / 100)

    async def stop(self) -> None:
        self._loop = None
        self.stopping.set()
        tasks = [*self._tasks, *self._feed_tasks.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self.hub.stop()

    async def viewer_refusal(self, name: str) -> str | None:
        """Returns why there is no room for another viewer. In a rush it first waits for a turn."""
        stream = self.hub.streams.get(name)
        needs_encoder = bool(stream and stream.newest_frame and not stream.gops)
        deadline = time.monotonic() + _ADMISSION_SECONDS
        while not (refusal := self.admission.refusal(needs_encoder)) and self.admission.must_wait:
            if time.monotonic() > deadline:
                return BUSY
            await self._ticked.wait()
        return refusal

    def add_label(self, name: str, payload: bytes) -> bool:
        """Any thread may call it. Returns whether the stream's source is here."""
        ingest = self.ingests.find(name)
        if ingest and self._loop:
            self._loop.call_soon_threadsafe(ingest.add_message, LABELS, payload)
        return bool(ingest)

    def run_feed(self, name: str) -> None:
        """Any thread may call it."""
        if loop := self._loop:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self._start_feed, name)

    def _start_feed(self, name: str) -> None:
        if self._loop and name not in self._feed_tasks:
            self._feed_tasks[name] = asyncio.create_task(self._run_feed(name))

    async def _run_feed(self, name: str) -> None:
        quality = self.settings.quality
        try:
            await self.feeds[name].run(self.ingests, self.hub, quality, self.metrics.count_refusal)
        finally:
            del self._feed_tasks[name]

    async def _keep_time(self) -> None:
        while True:
            before = time.monotonic()
            await asyncio.sleep(_TICK)
            self.metrics.loop_lag.observe(max(time.monotonic() - before - _TICK, 0))
            self.ingests.update_info()
            self.admission.tick(self._usage())
            self._ticked.set()
            self._ticked.clear()

    def _usage(self) -> Usage:
        streams = self.hub.streams.values()
        encoded = [each.stats for each in streams if each.is_wanted and each.stats.stage_seconds]
        frames = sum(stats.frames for stats in encoded)
        dropped = sum(stats.dropped for stats in encoded)
        return Usage(time.monotonic(), time.thread_time(), frames, dropped, len(encoded))

    async def _maintain_past(self) -> None:
        while True:
            self.past.expire()
            if self.past.archive:
                await in_thread(self.past.archive.maintain, _TICK)
            await asyncio.sleep(_TICK)


class NodeThread:
    """Runs a node on an event loop of its own."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="sparsecast-node", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        with asyncio.Runner() as runner:
            runner.run(self.node.start())
            while not self._stop.is_set():
                runner.run(asyncio.sleep(0.02))
            runner.run(self.node.stop())

    def stop(self) -> None:
        self._stop.set()
        self._thread.join()
