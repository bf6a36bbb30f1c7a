"""Runs one kernel on several threads at once."""

import ctypes as c
import os
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

T = TypeVar("T")


@cache
def _helpers(process: int) -> "ThreadPoolExecutor":
    """One pool per process id, because a forked child inherits no threads."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="sparsecast-kernel")


def together(threads: int, work: Callable[[object], T]) -> list[T]:
    """Calls `work` with one shared ticket on this thread and up to `threads - 1` others."""
    ticket = c.byref(c.c_int())
    if threads == 1:
        return [work(ticket)]
    pool = _helpers(os.getpid())
    others = [pool.submit(work, ticket) for _ in range(threads - 1)]
    try:
        results = [work(ticket)]
    finally:
        # A helper that has started uses the caller's buffers, so it is always waited for.
        rest = [other.result() for other in others if not other.cancel()]
    return results + rest
