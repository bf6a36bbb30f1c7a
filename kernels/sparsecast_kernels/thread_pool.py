"""Runs one kernel on several threads at once; see cpu/thread_pool.cpp."""

import ctypes as c
import os
import threading

_Arguments = c.c_int64 * 8


class _Worker:
    def __init__(self, library: c.CDLL) -> None:
        self._mailbox = (c.c_int64 * 3)()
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
        self._vacancies = (os.cpu_count() or 1) - 1
        self._lock = threading.Lock()

    def take(self, library: c.CDLL, count: int) -> list[_Worker]:
        with self._lock:
            while len(self.free) < count and self._vacancies:
                self.free.append(_Worker(library))
                self._vacancies -= 1
            return [self.free.pop() for _ in range(min(count, len(self.free)))]


_pools: dict[int, _ThreadPool] = {}  # by process id, because a forked child inherits no threads


def run_parallel(library: c.CDLL, threads: int, kernel: str, *arguments: int) -> bool:
    """Calls a kernel on up to `threads` threads, with a shared ticket after its first argument.

    Arguments are integers and addresses. Returns False if the kernel returned 0 on any thread.
    """
    call = getattr(library, kernel), _Arguments(*arguments)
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
