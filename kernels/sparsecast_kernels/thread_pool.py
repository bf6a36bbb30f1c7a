"""Lends worker threads to a native call; see cpu/thread_pool.cpp."""

import ctypes as c
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_MAX_THREADS = 64  # as in cpu/team.h


def usable_processors() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Worker:
    def __init__(self, library: c.CDLL) -> None:
        self._mailbox = (c.c_int64 * 4)()
        self._wanted = threading.Event()
        self.address = c.addressof(self._mailbox)
        threading.Thread(
            target=self._work, args=(library,), name="sparsecast-kernel", daemon=True
        ).start()

    def hold(self) -> None:
        self._mailbox[0] = True
        self._wanted.set()

    def release(self) -> None:
        self._mailbox[0] = False

    def _work(self, library: c.CDLL) -> None:
        while self._wanted.wait():
            self._wanted.clear()
            library.sc_worker_loop(self._mailbox)


class _ThreadPool:
    """The process's workers: at most one for each further processor."""

    def __init__(self) -> None:
        self.free: list[_Worker] = []
        self._vacancies = usable_processors() - 1
        self._lock = threading.Lock()

    def take(self, library: c.CDLL, count: int) -> list[_Worker]:
        with self._lock:
            while len(self.free) < count and self._vacancies:
                self.free.append(_Worker(library))
                self._vacancies -= 1
            return [self.free.pop() for _ in range(min(count, len(self.free)))]


_pools: dict[int, _ThreadPool] = {}  # by process id, because a forked child inherits no threads


@contextmanager
def lent_workers(library: c.CDLL, threads: int) -> Iterator[int]:
    """Yields the address of a Workers record, with which a call runs on up to `threads` threads."""
    pool = _pools.get(os.getpid()) or _pools.setdefault(os.getpid(), _ThreadPool())
    workers = pool.take(library, min(threads, _MAX_THREADS) - 1)
    try:
        for worker in workers:
            worker.hold()
        record = (c.c_int64 * _MAX_THREADS)(len(workers), *(each.address for each in workers))
        yield c.addressof(record)
    finally:
        for worker in workers:
            worker.release()
        pool.free += workers
