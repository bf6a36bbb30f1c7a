"""The iteration that `watch` and `watch_together` share, with and without async."""

import asyncio
import time
from abc import ABC, abstractmethod
from typing import Generic, Self, TypeVar

Item = TypeVar("Item")
POLL_SECONDS = 0.1


class Receiver(ABC, Generic[Item]):
    _waiting: asyncio.Future[bool] | None = None

    @abstractmethod
    def _start(self) -> None:
        """Connects, unless that has been done."""

    @abstractmethod
    def _poll(self, since: float) -> bool:
        """Waits briefly. Returns whether there is an item, or there will be no more."""

    @abstractmethod
    def _take(self) -> Item | None: ...

    @abstractmethod
    def close(self) -> None: ...

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Item:
        since = time.monotonic()
        while not self._poll(since):
            pass
        if item := self._take():
            return item
        raise StopIteration

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Item:
        since = time.monotonic()
        ready = False
        while not ready:
            # A cancelled wait is picked up again, so two threads never decode at once.
            waiting = self._waiting = self._waiting or asyncio.ensure_future(
                asyncio.to_thread(self._poll, since)
            )
            await asyncio.wait([waiting])
            self._waiting = None
            ready = waiting.result()
        if item := self._take():
            return item
        raise StopAsyncIteration

    def __enter__(self) -> Self:
        self._start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return await asyncio.to_thread(self.__enter__)

    async def __aexit__(self, *exception: object) -> None:
        await asyncio.to_thread(self.close)
