"""The running server, apart from HTTP: its hub, broadcasts, sources and recorders."""

import asyncio
import hmac
import importlib.util
import os
import threading
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
from prometheus_client import Gauge

from sparsecast import Dictionary, Encoder, Frame, MediaError, Packet
from sparsecast_client.live import Quality
from sparsecast_client.protocol import StreamError, check_name
from sparsecast_client.sources import LazyFrame, Source

from .access import Access
from .broadcast import Broadcast, Workshop
from .feed import Feed
from .hub import Hub
from .metrics import Metrics
from .recorder import Archive, Recorder
from .settings import Settings, SettingsError
from .stream import Stream

_TICK = 0.5


class Service:
    """Checks the settings and warms the encoder up when made; runs between `start` and `stop`."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.access, self.metrics = settings, Access(settings), Metrics()
        dictionary = Dictionary.load(settings.dictionary)
        warm = Encoder(dictionary=dictionary, backend=settings.backend, solver=settings.solver)
        for shade in (0, 200):
            warm.encode(np.full((32, 32), shade, np.uint8))
        self.backend = warm.backend
        self._workshop = Workshop(
            settings, dictionary, ThreadPoolExecutor(2 + (os.cpu_count() or 1), "sparsecast-encode")
        )
        self.hub, self.archive = _make_hub(settings), _make_archive(settings)
        self.viewers = self.strangers = 0
        self._broadcasts: dict[str, Broadcast] = {}
        self._loop: asyncio.AbstractEventLoop | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._feeds: dict[str, Feed] = {}
        self._feeds_lock = threading.Lock()
        named = settings.source | ({"demo": "demo"} if settings.demo else {})
        self._sources = {name: Source(source) for name, source in named.items()}
        for name, source in self._sources.items():
            self._feeds[name] = Feed()
            if not source.remote:
                source.open()
        for name, about, read in (
            ("tasks", "Tasks on the event loop", lambda: len(asyncio.all_tasks())),
            ("threads", "Threads", threading.active_count),
            ("degraded", "1 while the broker is out of reach", lambda: self.hub.degraded),
            (
                "unrecorded_packets",
                "Packets lost to the disk",
                lambda: self.archive.lost_packets if self.archive else 0,
            ),
        ):
            Gauge(f"sparsecast_{name}", about, registry=self.metrics.registry).set_function(read)

    @property
    def options(self) -> dict[str, Any]:
        return {"dictionary": self._workshop.dictionary.id}

    async def start(self) -> None:
        """Does nothing if the service is running."""
        with self._feeds_lock:
            if self._loop:
                return
            self._loop = asyncio.get_running_loop()
            feeds = list(self._feeds.items())
        self._tasks.append(asyncio.create_task(self._keep_house()))
        await self.hub.start()
        for name, feed in feeds:
            self._run_feed(name, feed)
        for name, source in self._sources.items():
            feed = self._feeds[name]
            arguments = feed.put, partial(feed.put, None), feed.wanted
            threading.Thread(
                target=source.play, args=arguments, name="sparsecast-source", daemon=True
            ).start()

    async def stop(self) -> None:
        """Ends every stream and recording. The service cannot be started again."""
        for source in self._sources.values():
            source.stop.set()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self.hub.stop()
        self._workshop.pool.shutdown(wait=False, cancel_futures=True)

    def push(self, name: str, frame: Frame | Any) -> None:
        """Gives the stream `name` a Frame or an RGB array, from any thread. It never blocks.

        None marks the stream offline until the next frame.
        """
        picture: LazyFrame | None = None
        if frame is not None:
            frame = frame if isinstance(frame, Frame) else Frame.from_rgb(frame)
            picture = partial(frame.at, time.time() if frame.timestamp is None else frame.timestamp)
        with self._feeds_lock:
            if name not in self._feeds:
                self._feeds[check_name(name)] = Feed()
                if self._loop:
                    self._loop.call_soon_threadsafe(self._run_feed, name, self._feeds[name])
        self._feeds[name].put(picture)

    def _run_feed(self, name: str, feed: Feed) -> None:
        opener = partial(self._broadcast, name, self.settings.quality, "")
        self._tasks.append(asyncio.create_task(feed.run(name, opener)))

    async def _keep_house(self) -> None:
        while True:
            before = time.monotonic()
            await asyncio.sleep(_TICK)
            self.metrics.loop_lag.observe(max(time.monotonic() - before - _TICK, 0))
            if self.archive:
                await asyncio.to_thread(self.archive.sweep, always=False)

    def publishing(
        self, name: str, quality: Quality, secret: str
    ) -> AbstractAsyncContextManager[Broadcast]:
        """A context manager that gives a client the name's Broadcast, or raises StreamError."""
        if name in self._feeds:
            raise StreamError("taken", f"{name} is one of the server's own streams")
        return self._broadcast(name, quality, secret)

    @asynccontextmanager
    async def _broadcast(
        self, name: str, quality: Quality, secret: str
    ) -> AsyncIterator[Broadcast]:
        await self._make_room(name, secret)
        stream = self.hub.hold(name)
        broadcast = self._broadcasts[name] = Broadcast(stream, self._workshop, quality, secret)
        taken = StreamError("taken", f"{name} has a publisher on another server")
        stop_recording = None
        try:
            if not await self.hub.claim(stream, secret, lambda: broadcast.interrupt(taken)):
                raise taken
            broadcast.begin()
            stop_recording = self._record(stream)
            yield broadcast
        finally:
            try:
                await broadcast.close()
                await self.hub.give_up(stream)
            finally:
                del self._broadcasts[name]
                self.hub.release(stream)
                if stop_recording:
                    await asyncio.to_thread(stop_recording())

    async def _make_room(self, name: str, secret: str) -> None:
        """Waits for a publisher that is leaving, or that this one is the same as."""
        old = self._broadcasts.get(name)
        if old and secret and hmac.compare_digest(secret.encode(), old.secret.encode()):
            old.interrupt(StreamError("taken", "the publisher has connected again"))
        elif old and not old.closing:
            await asyncio.sleep(0.1)  # its goodbye may be on the way
            old = old if old.closing else None
        with suppress(TimeoutError):
            async with asyncio.timeout(2):
                while old and self._broadcasts.get(name) is old:  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
        if name in self._broadcasts:
            raise StreamError("taken", f"{name} already has a publisher")
        if len(self._broadcasts) >= self.settings.max_streams:
            raise StreamError(
                "limit", f"the server is at its limit of {self.settings.max_streams} streams"
            )

    def _record(self, stream: Stream) -> Callable[[], Callable[[], None]] | None:
        """Returns what detaches the recorder, which returns what waits for it."""
        if not self.archive:
            return None
        recorder = Recorder(self.archive, stream.name)

        def listen(rendition: int, packet: Packet, arrived: float) -> None:
            if not rendition:
                recorder.add(
                    packet, arrived, stream.dictionaries[stream.histories[0].setup.dictionary_id]
                )

        def detach() -> Callable[[], None]:
            stream.listeners.remove(listen)
            stream.want(recorder, None)
            return partial(recorder.close, wait=2)

        stream.listeners.append(listen)
        stream.want(recorder, 0)
        return detach


def _make_hub(settings: Settings) -> Hub:
    if not settings.broker:
        return Hub()
    if not importlib.util.find_spec("redis"):
        raise SettingsError("a broker needs redis-py: pip install 'sparsecast[cluster]'")
    from .cluster import RedisHub

    return RedisHub(settings.broker)


def _make_archive(settings: Settings) -> Archive | None:
    if not settings.record:
        return None
    try:
        settings.record.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MediaError(f"cannot record to {settings.record}: {error.strerror}") from None
    return Archive(settings.record, settings)
