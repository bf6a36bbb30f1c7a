"""Carries frames from any thread to a broadcast on the event loop, the newest only."""

import asyncio
import logging
import threading
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from functools import partial

from sparsecast_client.protocol import StreamError
from sparsecast_client.sources import LazyFrame

from .broadcast import Broadcast

_RETRY_SECONDS = 1.0

logger = logging.getLogger("sparsecast")


class Feed:
    def __init__(self) -> None:
        self.wanted = threading.Event()
        """Set while someone is watching or recording."""
        self._newest: LazyFrame | None = None
        self._wake: Callable[[], object] = lambda: None

    def put(self, frame: LazyFrame | None) -> None:
        """None says that the source is away."""
        self._newest = frame
        with suppress(RuntimeError):  # the loop has closed
            self._wake()

    async def run(
        self, name: str, open_broadcast: Callable[[], AbstractAsyncContextManager[Broadcast]]
    ) -> None:
        said = ""
        while True:
            try:
                async with open_broadcast() as broadcast:
                    await self._forward(broadcast)
            except Exception as error:
                if str(error) != said:
                    logger.warning(
                        "%s: %s",
                        name,
                        error,
                        exc_info=not isinstance(error, StreamError | ValueError),
                    )
                said = str(error)
                await asyncio.sleep(_RETRY_SECONDS)

    async def _forward(self, broadcast: Broadcast) -> None:
        news, loop, faults = asyncio.Event(), asyncio.get_running_loop(), list[Exception]()

        def interrupt(error: Exception) -> None:
            faults.append(error)
            news.set()

        broadcast.interrupt = interrupt
        broadcast.share_demand(self.wanted)
        self._wake = lambda: loop.call_soon_threadsafe(news.set)
        offered: LazyFrame | None = None
        while not faults:
            news.clear()
            if (frame := self._newest) is not offered:
                if frame is None:
                    broadcast.go_offline()
                elif offered is None:
                    first = await asyncio.to_thread(frame)
                    broadcast.offer(partial(first.at, first.timestamp), (first.width, first.height))
                else:
                    broadcast.offer(frame)
                offered = frame
            await news.wait()
        raise faults[0]
