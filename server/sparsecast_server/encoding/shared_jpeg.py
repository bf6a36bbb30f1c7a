"""A stream's frames as JPEGs, each made once for all who read them."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import NamedTuple

from ..streams.frame_tap import FrameTap
from ..streams.hub import Hub
from ..streams.stream import Demand
from .frame_queue import Arrival
from .snapshot import jpeg_of

_REPEAT_SECONDS = 1.0  # players show a picture only once the next begins, and give up on silence


class Jpeg(NamedTuple):
    arrival: Arrival
    data: bytes


class SharedJpeg:
    """Encodes only when a reader is ready for more, and then the newest frame."""

    def __init__(self, tap: FrameTap, pool: Executor) -> None:
        self.tap = tap
        self.readers = 0
        self._pool = pool
        self._encoding: tuple[Arrival, asyncio.Future[bytes]] | None = None

    async def after(self, last: Jpeg | None) -> Jpeg:
        """Returns the newest picture, or after a second the same again. Waits while there is none.

        Raises:
            ValueError: The frame is damaged.
        """
        with suppress(TimeoutError):
            async with asyncio.timeout(_REPEAT_SECONDS):
                await self.tap.after(last.arrival if last else None)
        newest = await self.tap.after(None)
        assert newest
        if not self._encoding or (self._encoding[0] is not newest and self._encoding[1].done()):
            loop = asyncio.get_running_loop()
            self._encoding = newest, loop.run_in_executor(self._pool, jpeg_of, newest)
        arrival, encoded = self._encoding
        return Jpeg(arrival, await asyncio.shield(encoded))


class SharedJpegs:
    """One for each stream that has readers."""

    def __init__(self, hub: Hub, pool: Executor) -> None:
        self._hub = hub
        self._pool = pool
        self._by_name: dict[str, SharedJpeg] = {}

    @contextmanager
    def reading(self, name: str) -> Iterator[SharedJpeg]:
        """Counts as one of the stream's viewers."""
        if name not in self._by_name:
            self._by_name[name] = SharedJpeg(FrameTap(self._hub, name), self._pool)
        shared = self._by_name[name]
        reader = object()
        shared.readers += 1
        shared.tap.stream.set_demand(reader, Demand(viewers=1))
        try:
            yield shared
        finally:
            shared.tap.stream.set_demand(reader, None)
            shared.readers -= 1
            if not shared.readers:
                self._by_name.pop(name).tap.close()
