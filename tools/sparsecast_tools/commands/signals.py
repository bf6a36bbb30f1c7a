"""Ctrl-C and SIGTERM, taken at a moment when they can do no harm."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

_INSISTING_SECONDS = 2.0  # a second signal this long after the first ends work that is stuck


class _Handler:
    def __init__(self) -> None:
        self.deferring = False
        self.pending = False
        self._first: float | None = None

    def __call__(self, number: int, frame: object) -> None:
        now = time.monotonic()
        if self._first is None:
            self._first = now
            self.pending = self.deferring
            if not self.deferring:
                raise KeyboardInterrupt
        elif now - self._first > _INSISTING_SECONDS:
            raise KeyboardInterrupt


def stop_on_sigterm() -> None:
    """Makes SIGTERM and a closed terminal act like Ctrl-C. A repeat leaves two seconds to end."""
    handler = _Handler()
    for name in ("SIGTERM", "SIGINT", "SIGBREAK"):  # the last is how Windows asks a child to stop
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """After `stop_on_sigterm`, holds KeyboardInterrupt back until the block has ended."""
    handler = signal.getsignal(signal.SIGINT)
    assert isinstance(handler, _Handler)
    handler.deferring = True
    try:
        yield
    finally:
        handler.deferring = False
    if handler.pending:
        handler.pending = False
        raise KeyboardInterrupt
