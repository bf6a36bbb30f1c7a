"""Runs one kernel on several threads at once; see cpu/crew.cpp."""

import ctypes as c
import os
import threading

_Arguments = c.c_int64 * 8


class _Helper:
    def __init__(self, library: c.CDLL) -> None:
        self._mailbox, self.wanted = (c.c_int64 * 3)(), threading.Event()
        self.address = c.addressof(self._mailbox)
        threading.Thread(
            target=self._work, args=(library,), name="sparsecast-kernel", daemon=True
        ).start()

    def _work(self, library: c.CDLL) -> None:
        while self.wanted.wait():
            self.wanted.clear()
            library.sc_assist(self._mailbox)


class _Crew:
    """The process's helpers: at most one for each further processor."""

    def __init__(self) -> None:
        self.free: list[_Helper] = []
        self._vacancies, self._lock = (os.cpu_count() or 1) - 1, threading.Lock()

    def take(self, library: c.CDLL, count: int) -> list[_Helper]:
        with self._lock:
            while len(self.free) < count and self._vacancies:
                self.free.append(_Helper(library))
                self._vacancies -= 1
            return [self.free.pop() for _ in range(min(count, len(self.free)))]


_crews: dict[int, _Crew] = {}  # by process id, because a forked child inherits no threads


def together(library: c.CDLL, threads: int, kernel: str, *arguments: int) -> bool:
    """Calls a kernel on up to `threads` threads, with a shared ticket after its first argument.

    Arguments are integers and addresses. Returns False if the kernel returned 0 on any thread.
    """
    call = getattr(library, kernel), _Arguments(*arguments)
    if threads == 1:
        return bool(library.sc_together(*call, None, 0))
    crew = _crews.get(os.getpid()) or _crews.setdefault(os.getpid(), _Crew())
    helpers = crew.take(library, threads - 1)
    try:
        for helper in helpers:
            helper.wanted.set()
        boxes = (c.c_void_p * len(helpers))(*(helper.address for helper in helpers))
        return bool(library.sc_together(*call, boxes, len(helpers)))
    finally:
        crew.free += helpers
