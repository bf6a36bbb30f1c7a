"""Runs one kernel on several threads at once; see cpu/thread_pool.cpp."""

import ctypes as c
import os
import sys
import threading
from typing import Any

_Arguments = c.c_int64 * 8

Call = tuple[Any, Any]
"""A kernel and its arguments."""


def usable_processors() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Worker:
    def __init__(self, library: c.CDLL) -> None:
        self._mailbox = (c.c_int64 * 4)()
        self.wanted = threading.Event()
        self.address = c.addressof(self._mailbox)
        threading.Thread(
            target=self._work, args=(library,), name="sparsecast-kernel", daemon=True
        ).start()

    def _work(self, library: c.CDLL) -> None:
        while self.wanted.wait():
            self.wanted.clear()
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


def run_parallel(library: c.CDLL, threads: int, kernel: str, *arguments: int) -> bool:
    """Calls a kernel on up to `threads` threads, with their Team after its first argument.

    Arguments are integers and addresses. Returns False if the kernel returned 0 on any thread.
    """
    return run_call(library, threads, prepared(library, kernel, *arguments))


def prepared(library: c.CDLL, kernel: str, *arguments: int) -> Call:
    return getattr(library, kernel), _Arguments(*arguments)


def run_call(library: c.CDLL, threads: int, call: Call) -> bool:
    """Like `run_parallel`, for a call that is made again and again."""
    if threads == 1:
        return bool(library.sc_run_parallel(*call, None, 0))
    pool = _pools.get(os.getpid()) or _pools.setdefault(os.getpid(), _ThreadPool())
    workers = pool.take(library, threads - 1)
    try:
        for worker in workers:
            worker.wanted.set()
        boxes = (c.c_void_p * len(workers))(*(worker.address for worker in workers))
        return bool(library.sc_run_parallel(*call, boxes, len(workers)))
    finally:
        pool.free += workers
