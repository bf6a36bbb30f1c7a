"""A TLS socket that one thread may read while another writes.

OpenSSL forbids that, yet websockets' threaded client does it. A request written while the server's
session tickets are being read can be lost, and the connection then hangs.
"""

import math
import selectors
import ssl
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from websockets.sync.client import ClientConnection

_RECHECK = 0.5  # seconds; closing a socket does not wake a thread that waits on it
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)

T = TypeVar("T")


class SharedSocket:
    """Calls OpenSSL under a lock, and waits outside it."""

    def __init__(self, socket: ssl.SSLSocket) -> None:
        self._socket, self._lock, self._timeout = socket, threading.Lock(), socket.gettimeout()
        socket.setblocking(False)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def settimeout(self, seconds: float | None) -> None:
        self._timeout = seconds

    def _deadline(self) -> float:
        return math.inf if self._timeout is None else time.monotonic() + self._timeout

    def _call(self, method: Callable[[Any], T], argument: Any, deadline: float) -> T:
        while True:
            with self._lock:
                descriptor = self._socket.fileno()
                try:
                    return method(argument)
                except ssl.SSLWantReadError:
                    event = selectors.EVENT_READ
                except ssl.SSLWantWriteError:
                    event = selectors.EVENT_WRITE
            if (left := deadline - time.monotonic()) <= 0:
                raise TimeoutError("timed out")
            with _Selector() as selector:
                selector.register(descriptor, event)
                selector.select(min(left, _RECHECK))

    def recv(self, size: int) -> bytes:
        return self._call(self._socket.recv, size, self._deadline())

    def sendall(self, data: bytes) -> None:
        rest, deadline = memoryview(data), self._deadline()
        while rest:
            rest = rest[self._call(self._socket.send, rest, deadline) :]

    def shutdown(self, how: int) -> None:
        with self._lock:
            self._socket.shutdown(how)

    def close(self) -> None:
        with self._lock:
            self._socket.close()


class Connection(ClientConnection):
    def __init__(self, socket: Any, *arguments: Any, **options: Any) -> None:
        shared: Any = SharedSocket(socket) if isinstance(socket, ssl.SSLSocket) else socket
        super().__init__(shared, *arguments, **options)
