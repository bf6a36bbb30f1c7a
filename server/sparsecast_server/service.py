"""The server as a program sees it: its settings, its own sources, and its life."""

import asyncio
import os
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from sparsecast import Dictionary, Encoder, Frame, MediaError
from sparsecast.encoding.focus import Boxes
from sparsecast_client.protocol import check_name
from sparsecast_client.sources import Source

from .access import Access
from .ingest.feed import Feed
from .ingest.processing import FrameFunction, ProcessedFeed
from .node import Node, NodeThread
from .recording.archive import Archive
from .settings import Settings
from .threads import in_thread


def _warm_up(settings: Settings, dictionary: Dictionary) -> str:
    """Compiles and runs every kernel once. Returns the backend's name."""
    encoder = Encoder(dictionary=dictionary, backend=settings.backend, solver=settings.solver)
    backend = encoder.backend  # for frames of any size that is worth a GPU
    for shade in (0, 200):
        encoder.encode(np.full((32, 32), shade, np.uint8))
    return backend


def _make_archive(settings: Settings) -> Archive | None:
    if not settings.record:
        return None
    try:
        settings.record.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MediaError(f"cannot record to {settings.record}: {error.strerror}") from None
    return Archive(settings.record, settings)


class Service:
    """Checks the settings and warms the encoder up when made; runs between `start` and `stop`.

    A mounted app gets no lifespan events, and meets its event loop only at its first request.
    With `standby`, streams are recorded and shared with other nodes from a thread until then.
    """

    def __init__(self, settings: Settings, standby: bool = False) -> None:
        self.settings = settings
        self.access = Access(settings)
        dictionary = Dictionary.load(settings.dictionary)
        self.backend = _warm_up(settings, dictionary)
        named = settings.source | ({"demo": "demo"} if settings.demo else {})
        self._feeds = {name: Feed(name) for name in named}
        self.node = Node(settings, dictionary, _make_archive(settings), self._feeds)
        self._sources = {name: Source(text, ca=settings.source_ca) for name, text in named.items()}
        for source in self._sources.values():
            if not source.remote:
                source.open()
        self._source_threads: dict[str, threading.Thread] = {}
        self._lock = threading.Lock()
        self._may_stand_by = standby and bool(settings.record or settings.broker)
        self._standby: NodeThread | None = None
        self._starting: asyncio.Task[None] | None = None
        self._pid: int | None = None  # of the process that started it
        if self._feeds:
            self._run_feeds()

    async def start(self) -> None:
        """Does nothing if the service is running."""
        if not self._starting:
            self._pid = os.getpid()
            self._starting = asyncio.create_task(self._start())
        if not self._starting.done():
            await asyncio.shield(self._starting)

    async def _start(self) -> None:
        await self._end_standby()
        await self.node.start()
        self._start_sources()

    async def stop(self) -> None:
        """Ends every stream and recording. The service cannot be started again."""
        if self._starting:
            await self.start()
        await self._end_standby()
        await self.node.stop()
        for source in self._sources.values():
            source.stop.set()

    def push(
        self,
        name: str,
        frame: Frame | Any,
        data: Mapping[str, Any] | None = None,
        focus: Boxes | None = None,
    ) -> None:
        """Gives the stream `name` a Frame or an RGB array, from any thread. It never blocks.

        None marks the stream offline until the next frame.

        Raises:
            RuntimeError: This process was forked from the one that runs the service.
        """
        self._check_process()
        made = None if frame is None else Frame.of(frame, data, focus)
        if name not in self._feeds:
            self._feeds.setdefault(check_name(name), Feed(name))
            self._run_feeds()
        feed = self._feeds[name]
        if isinstance(feed, ProcessedFeed):
            raise ValueError(f"{name} is made by processing {feed.source}; push to another name")
        if made:
            feed.put_frame(made)
        else:
            feed.put(None)

    def process(self, source: str, name: str, function: FrameFunction) -> None:
        """Publishes as `name` what `function` makes of the newest frame of `source`.

        It is a plain or async function of a Frame, and runs on a thread of its own. It returns
        a Frame, an RGB array, or None to publish nothing. If it raises, viewers are told so
        until a call succeeds.

        Raises:
            ValueError: `name` is `source`, or is one of the server's own streams already.
        """
        self._check_process()
        if not callable(function):
            raise TypeError(f"process takes a function of a frame, not a {type(function).__name__}")
        if check_name(source) == check_name(name):
            raise ValueError(f"the processed stream needs another name than {source}")
        feed = ProcessedFeed(name, source, function)
        if self._feeds.setdefault(name, feed) is not feed:
            raise ValueError(f"{name} is one of the server's own streams already")
        self.access.derive(name, source)
        self._run_feeds()

    def _check_process(self) -> None:
        if self._pid not in (None, os.getpid()):
            raise RuntimeError("the server runs in the parent process; use publish in a child")

    def _run_feeds(self) -> None:
        with self._lock:
            if self._may_stand_by and not self._standby:
                spare = Node(self.settings, self.node.dictionary, self.node.archive, self._feeds)
                self._standby = NodeThread(spare)
                self._start_sources()
            node = self._standby.node if self._standby else self.node
        node.run_new_feeds()

    async def _end_standby(self) -> None:
        with self._lock:
            standby = self._standby
            self._standby = None
            self._may_stand_by = False
        if standby:
            await in_thread(standby.stop)

    def _start_sources(self) -> None:
        for name, source in self._sources.items():
            thread = self._source_threads.get(name)
            if not (thread and thread.is_alive()):  # a fork leaves the standby's threads behind
                play = self._feeds[name].play
                thread = threading.Thread(None, play, "sparsecast-source", [source], daemon=True)
                self._source_threads[name] = thread
                thread.start()
