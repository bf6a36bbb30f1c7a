"""The server as a program sees it: its settings, its own sources, and its life."""

import asyncio
import os
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sparsecast import AudioChunk, Dictionary, Encoder, Frame
from sparsecast.encoding.focus import Boxes
from sparsecast.sound import RATE
from sparsecast_client.input.inbox import Events, Inbox
from sparsecast_client.protocol import Label, check_name
from sparsecast_client.sound.inbox import AudioChunks

from .access import Access
from .ingest.feed import Feed, PushedFeed
from .ingest.own_sources import OwnSources
from .ingest.processing import FrameFunction, ProcessedFeed
from .node import Node, NodeThread
from .past import Past
from .settings import Settings
from .threads import in_thread

if TYPE_CHECKING:
    from .highgui.board import WindowBoard


def _warm_up(settings: Settings, dictionary: Dictionary) -> str:
    """Compiles and runs every kernel once. Returns the backend's name."""
    encoder = Encoder(dictionary=dictionary, backend=settings.backend, solver=settings.solver)
    backend = encoder.backend  # for frames of any size that is worth a GPU
    for shade in (0, 200):
        encoder.encode(np.full((32, 32), shade, np.uint8))
    return backend


class Service:
    """Checks the settings and warms the encoder up when made; runs between `start` and `stop`.

    A mounted app gets no lifespan events, and meets its event loop only at its first request.
    With `standby`, streams are processed, recorded and shared with other nodes from a thread until
    then.
    """

    def __init__(self, settings: Settings, standby: bool = False) -> None:
        self.settings = settings
        self.access = Access(settings)
        dictionary = Dictionary.load(settings.dictionary)
        self.backend = _warm_up(settings, dictionary)
        self._sources = OwnSources(settings)
        self._feeds: dict[str, Feed] = dict(self._sources.feeds)
        self.inboxes = dict[str, Inbox]()
        self.windows: WindowBoard | None = None
        """Is there once the program has used `highgui`."""
        self.node = Node(settings, dictionary, Past(settings), self._feeds, self.inboxes)
        self._sources.open_local()
        self._lock = threading.Lock()
        self._may_stand_by = standby
        self._standby: NodeThread | None = None
        self._starting: asyncio.Task[None] | None = None
        self._stopping: asyncio.Task[None] | None = None
        self._pid: int | None = None  # of the process that started it
        for name in self._feeds:
            self._run_feed(name)

    async def start(self) -> None:
        """Does nothing if the service is running. It may be started again after `stop`."""
        if self._stopping:
            await asyncio.shield(self._stopping)
        if self._starting and self._starting.get_loop().is_closed():
            self._replace_node()  # as under a test client that gives each request a loop
        if not self._starting:
            self._pid = os.getpid()
            self._starting = asyncio.create_task(self._start())
        if not self._starting.done():
            await asyncio.shield(self._starting)

    async def _start(self) -> None:
        await self._end_standby()
        await self.node.start()
        self._sources.start()

    async def stop(self) -> None:
        """Ends every stream and recording. The functions given to `process` are kept."""
        if self._starting:
            await self.start()
        self._stopping = self._stopping or asyncio.create_task(self._stop())
        await asyncio.shield(self._stopping)

    async def _stop(self) -> None:
        try:
            await self._end_standby()
            await self.node.stop()
        finally:
            self._sources.stop()
            for feed in list(self._feeds.values()):
                feed.put(None)
            self._sources = OwnSources(self.settings)
            self._feeds |= self._sources.feeds
            self._replace_node()
            self._stopping = None

    def _new_node(self) -> Node:
        return Node(self.settings, self.node.dictionary, self.node.past, self._feeds, self.inboxes)

    def _replace_node(self) -> None:
        self.node = self._new_node()
        self._starting = None

    def push(
        self,
        name: str,
        frame: Frame | Any,
        data: Any = None,
        focus: Boxes | None = None,
        arrays: Mapping[str, Any] | None = None,
    ) -> None:
        """Gives the stream `name` a Frame or an RGB array, from any thread. It never blocks.

        None marks the stream offline until the next frame, and frees its place among
        `max_streams`. A stream that finds no place is logged, and its viewers are told.

        Raises:
            RuntimeError: This process was forked from the one that runs the service.
        """
        self._check_process()
        made = None if frame is None else Frame.of(frame, data, focus, arrays)
        feed = self._pushed_feed(name)
        if not made:
            feed.put(None)
            return
        was_offline = not feed.is_live
        feed.put_frame(made)
        if was_offline:
            self._run_feed(name)

    def _pushed_feed(self, name: str) -> Feed:
        feed = self._feeds.get(name) or self._feeds.setdefault(check_name(name), PushedFeed(name))
        if isinstance(feed, ProcessedFeed):
            raise ValueError(f"{name} is made by processing {feed.source}; push to another name")
        return feed

    def send_audio(
        self, name: str, samples: Any, rate: float = RATE, timestamp: float | None = None
    ) -> None:
        """Gives the stream `name` sound, from any thread, as `Publisher.send_audio` does."""
        self._check_process()
        chunk = AudioChunk.of(samples, rate, timestamp)
        feed = self._pushed_feed(name)
        was_offline = not feed.is_live
        feed.put_audio(chunk)
        if was_offline:
            self._run_feed(name)

    def audio(self, name: str, timeout: float | None = None) -> AudioChunks:
        """Returns what viewers say back to the stream `name`. It ends as `events` does."""
        self._check_process()
        return AudioChunks(self._inbox_of(check_name(name)).sound, timeout)

    def record(self, name: str, label: str, seconds: float = 0) -> None:
        """Records the next `seconds` of a stream on this node under a label, from any thread.

        Raises:
            ValueError: The server neither records nor keeps a history, or the stream is not here.
        """
        self._check_process()
        checked = Label.checked(label, seconds)
        if not self.settings.keeps_past:
            raise ValueError("this server keeps nothing; set record or history")
        payload = checked.payload()
        feed = self._feeds.get(check_name(name))
        if feed and feed.needs_place:
            feed.put_label(payload)
        elif not (self._standby.node if self._standby else self.node).add_label(name, payload):
            raise ValueError(f"{name} has no source on this server")

    def events(self, name: str, timeout: float | None = None) -> Events:
        """Returns the input that viewers send to the stream `name`, for `for` or `async for`.

        It ends after `timeout` seconds without an event. With 0 it gives those that are waiting.
        Pages send keys, the mouse and gamepads from the first call. In a cluster the events come
        to the node that has the stream's source.
        """
        self._check_process()
        inbox = self._inbox_of(check_name(name))
        events = Events(inbox, timeout)
        inbox.is_read = True
        return events

    def _inbox_of(self, name: str) -> Inbox:
        return self.inboxes.get(name) or self.inboxes.setdefault(name, Inbox())

    def process(self, source: str, name: str, function: FrameFunction) -> None:
        """Publishes as `name` what `function` makes of the newest frame of `source`.

        It is a plain or async function of a Frame, and runs on a thread of its own. It returns
        a Frame, an RGB array, either with its data as a pair, or None to publish nothing. A mapping
        alone goes to the publisher of `source`, as a "result" event. If it
        raises or hangs, viewers are told so until a call succeeds.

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
        self._run_feed(name)

    def _check_process(self) -> None:
        if self._pid not in (None, os.getpid()):
            raise RuntimeError("the server runs in the parent process; use publish in a child")

    def _run_feed(self, name: str) -> None:
        self._inbox_of(name)
        processed = isinstance(self._feeds[name], ProcessedFeed)
        works_unwatched = processed or self.settings.keeps_past or self.settings.broker
        with self._lock:
            if works_unwatched and self._may_stand_by and not self._standby:
                self._standby = NodeThread(self._new_node())
                self._sources.start()
            node = self._standby.node if self._standby else self.node
        node.run_feed(name)

    async def _end_standby(self) -> None:
        with self._lock:
            standby = self._standby
            self._standby = None
            self._may_stand_by = False
        if standby:
            await in_thread(standby.stop)
