"""Worker threads that go on serving after the program's main thread has ended.

ThreadPoolExecutor, and so asyncio.to_thread, refuses work from that moment, although a camera's
thread may run for days more.
"""

import asyncio
import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_IDLE_SECONDS = 5.0  # after which a worker ends, so that a pool needs no closing
_SHARED_WORKERS = 32  # as in asyncio's own pool; most of them wait for a disk


def _settle(future: Future[Any], work: Callable[[], Any]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)


class DaemonPool(Executor):
    """Starts daemon threads as they are needed."""

    def __init__(self, max_workers: int, name: str) -> None:
        self._max_workers = max_workers
        self._name = name
        self._reset()

    def _reset(self) -> None:
        self._pid = os.getpid()
        self._jobs = deque[Callable[[], None]]()
        self._added = threading.Condition()
        self._workers = 0
        self._idle = 0

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        if self._pid != os.getpid():  # a forked child has none of the workers
            self._reset()
        future = Future[T]()
        job = partial(_settle, future, partial(fn, *args, **kwargs))
        with self._added:
            if len(self._jobs) >= self._idle and self._workers < self._max_workers:
                self._add_worker()
            if self._workers:
                self._jobs.append(job)
                self._added.notify()
                return future
        job()
        return future

    def _add_worker(self) -> None:
        try:
            threading.Thread(target=self._work, name=self._name, daemon=True).start()
        except RuntimeError:  # from Python 3.12, no thread starts while exit handlers run
            return
        self._workers += 1

    def _next_job(self) -> Callable[[], None] | None:
        with self._added:
            self._idle += 1
            self._added.wait_for(lambda: self._jobs, _IDLE_SECONDS)
            self._idle -= 1
            if self._jobs:
                return self._jobs.popleft()
            self._workers -= 1
            return None

    def _work(self) -> None:
        while job := self._next_job():
            job()
            del job  # its result may be a large picture


_shared = DaemonPool(_SHARED_WORKERS, "sparsecast-worker")


async def in_thread(function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Takes the place of asyncio.to_thread."""
    return await asyncio.wrap_future(_shared.submit(function, *args, **kwargs))
