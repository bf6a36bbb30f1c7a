"""All of a server that lives on an event loop: its hub, its ingests and its housekeeping."""

import asyncio
import importlib.util
import os
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from sparsecast import Dictionary

from .delivery.shared_jpeg import SharedJpegs
from .encoding.renditions import EncodeContext
from .ingest.feed import Feed
from .ingest.registry import IngestRegistry
from .metrics import Metrics
from .recording.archive import Archive
from .settings import Settings, SettingsError
from .streams.hub import Hub

_TICK = 0.5  # seconds
_SPARE_THREADS = 2  # beyond the processors, so that a snapshot need not wait for the encoders


def _make_hub(settings: Settings) -> Hub:
    if not settings.broker:
        return Hub()
    if not importlib.util.find_spec("redis"):
        raise SettingsError("a broker needs redis-py: pip install 'sparsecast[cluster]'")
    from .cluster import RedisHub

    return RedisHub(settings.broker)


class Node:
    """It runs once, between `start` and `stop`.

    Attributes:
        feeds: The server's own streams. After adding one, call `run_new_feeds`.
        handshakes: Sockets that have yet to say hello.
        stopping: Ends the responses that would go on for ever.
    """

    def __init__(
        self,
        settings: Settings,
        dictionary: Dictionary,
        archive: Archive | None,
        feeds: Mapping[str, Feed],
    ) -> None:
        self.settings = settings
        self.dictionary = dictionary
        self.archive = archive
        self.feeds = feeds
        self.hub = _make_hub(settings)
        self.metrics = Metrics(self.hub, archive)
        self.viewers = 0
        self.handshakes = 0
        self.stopping = asyncio.Event()
        self._pool = ThreadPoolExecutor(_SPARE_THREADS + (os.cpu_count() or 1), "sparsecast-encode")
        context = EncodeContext(settings, dictionary, self._pool)
        self.ingests = IngestRegistry(self.hub, context, archive)
        self.jpegs = SharedJpegs(self.hub, self._pool)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._running_feeds: set[str] = set()

    async def start(self) -> None:
        await self.hub.start()
        self._loop = asyncio.get_running_loop()
        self._tasks.append(asyncio.create_task(self._keep_time()))
        if self.archive:
            self._tasks.append(asyncio.create_task(self._keep_limits(self.archive)))
        self._start_feeds()

    async def stop(self) -> None:
        self._loop = None
        self.stopping.set()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self.hub.stop()
        self._pool.shutdown(wait=False, cancel_futures=True)

    def viewer_refusal(self) -> str | None:
        """Why there is no room for another viewer."""
        limit = self.settings.max_viewers
        return f"the server is at its limit of {limit} viewers" if self.viewers >= limit else None

    def run_new_feeds(self) -> None:
        """Any thread may call it."""
        if loop := self._loop:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(self._start_feeds)

    def _start_feeds(self) -> None:
        for name, feed in dict(self.feeds).items():
            if self._loop and name not in self._running_feeds:
                self._running_feeds.add(name)
                work = feed.run(self.ingests, self.hub, self.settings.quality)
                self._tasks.append(asyncio.create_task(work))

    async def _keep_time(self) -> None:
        while True:
            before = time.monotonic()
            await asyncio.sleep(_TICK)
            self.metrics.loop_lag.observe(max(time.monotonic() - before - _TICK, 0))
            self.ingests.update_info()

    @staticmethod
    async def _keep_limits(archive: Archive) -> None:
        while True:
            await asyncio.to_thread(archive.sweep_if_due)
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
