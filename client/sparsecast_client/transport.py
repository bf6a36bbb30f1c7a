"""Opens the WebSocket, and mends what websockets' threaded client does with its socket."""

import math
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar
from urllib.parse import urljoin, urlsplit

from websockets.exceptions import InvalidProxy, InvalidStatus, ProxyError, WebSocketException
from websockets.sync.client import ClientConnection, connect

from sparsecast.look import MAX_PIXELS
from sparsecast.urls import ESCAPING_HINT, public_name

from .address import Address
from .protocol import StreamError, largest_message

OPEN_SECONDS = 5.0
STALL_SECONDS = 10.0
"""A peer that takes no byte for this long is gone. A thin link takes some every second."""

_RECHECK = 0.5  # seconds; closing a socket does not wake a thread that waits on it
_GATEWAY_STATUSES = (502, 503, 504)  # what a proxy answers while the server behind it is down
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)

T = TypeVar("T")


class ServerDown(StreamError):
    """The server is not up, so waiting may help."""

    def __init__(self, message: str) -> None:
        super().__init__("unreachable", message)


class SharedSocket:
    """A socket that one thread may read while another writes, and whose writes cannot hang.

    OpenSSL forbids two threads in one connection, so calls are made under a lock and waits outside
    it. websockets holds its own lock while it writes, so a write that hung would also stop its
    keepalive and its `close`.
    """

    def __init__(self, wrapped: socket.socket) -> None:
        self._socket = wrapped
        self._lock = threading.Lock()
        self._timeout = wrapped.gettimeout()
        wrapped.setblocking(False)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def settimeout(self, seconds: float | None) -> None:
        self._timeout = seconds

    def _deadline(self) -> float:
        return math.inf if self._timeout is None else time.monotonic() + self._timeout

    def _call(self, method: Callable[[Any], T], argument: Any, event: int, deadline: float) -> T:
        while True:
            with self._lock:
                descriptor = self._socket.fileno()
                try:
                    return method(argument)
                except ssl.SSLWantReadError:
                    awaited = selectors.EVENT_READ
                except ssl.SSLWantWriteError:
                    awaited = selectors.EVENT_WRITE
                except BlockingIOError:
                    awaited = event
            left = deadline - time.monotonic()
            if left <= 0:
                raise TimeoutError("timed out")
            with _Selector() as selector:
                selector.register(descriptor, awaited)
                selector.select(min(left, _RECHECK))

    def recv(self, size: int) -> bytes:
        return self._call(self._socket.recv, size, selectors.EVENT_READ, self._deadline())

    def sendall(self, data: bytes) -> None:
        rest = memoryview(data)
        deadline = self._deadline()
        while rest:
            stalled = min(deadline, time.monotonic() + STALL_SECONDS)
            # OpenSSL reports progress only when it has written all that it was given.
            piece = rest[:16384] if isinstance(self._socket, ssl.SSLSocket) else rest
            rest = rest[self._call(self._socket.send, piece, selectors.EVENT_WRITE, stalled) :]

    def shutdown(self, how: int) -> None:
        with self._lock:
            self._socket.shutdown(how)

    def close(self) -> None:
        with self._lock:
            self._socket.close()


class WebSocket(ClientConnection):
    def __init__(self, wrapped: Any, *arguments: Any, **options: Any) -> None:
        shared: Any = SharedSocket(wrapped) if isinstance(wrapped, socket.socket) else wrapped
        super().__init__(shared, *arguments, **options)

    def handshake(self, *arguments: Any, **options: Any) -> None:
        """Lets websockets follow a redirect only within the origin, since the token comes next."""
        try:
            super().handshake(*arguments, **options)
        except InvalidStatus as error:
            for location in error.response.headers.get_all("Location"):
                self._check_redirect(location)
            raise

    def _check_redirect(self, location: str) -> None:
        uri = self.protocol.uri
        scheme = "wss" if uri.secure else "ws"
        host = f"[{uri.host}]" if ":" in uri.host else uri.host
        origin = f"{scheme}://{host}:{uri.port}"
        with suppress(ValueError):
            target = urlsplit(urljoin(origin, location))
            port = target.port or (443 if uri.secure else 80)
            if (target.scheme, target.hostname, port) == (scheme, uri.host, uri.port):
                return
        raise StreamError(
            "unreachable",
            f"{origin} redirects to another origin, {public_name(location)}; "
            "use that address yourself if you trust it",
        )

    def abort(self) -> None:
        """Wakes every thread that is blocked on the socket."""
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)


def open_websocket(address: Address, tls: ssl.SSLContext | None, stack: ExitStack) -> WebSocket:
    """Returns a socket that `stack` closes. Raises StreamError, or ServerDown."""
    url = address.socket_url
    try:
        websocket = stack.enter_context(
            connect(
                url,
                ssl=tls if url.startswith("wss") else None,
                proxy=None if address.local else True,
                compression=None,
                max_size=largest_message(MAX_PIXELS),
                open_timeout=OPEN_SECONDS,
                close_timeout=1,
                create_connection=WebSocket,
            )
        )
    except InvalidStatus as error:
        status = error.response.status_code
        if status in _GATEWAY_STATUSES:
            raise ServerDown(f"{url} answered HTTP {status}") from None
        hint = "; check the path, and the server's --allow-host" if status == 403 else ""
        raise StreamError("unreachable", f"{url} answered HTTP {status}{hint}") from None
    except ssl.SSLCertVerificationError as error:
        cause = f"its certificate is not trusted ({error.verify_message}); see --ca, or tls="
        raise StreamError("unreachable", f"cannot reach {url}: {cause}") from None
    except UnicodeError:
        raise StreamError("unreachable", f"cannot reach {url}: a host name is malformed") from None
    except (InvalidProxy, ValueError):  # their own messages quote the proxy's password
        raise StreamError(
            "unreachable",
            f"cannot reach {url}: a proxy variable, such as https_proxy, is malformed; "
            f"it looks like http://proxy:3128 or socks5h://proxy:1080, and {ESCAPING_HINT}",
        ) from None
    except (OSError, WebSocketException) as error:
        cause = getattr(error, "strerror", None) or str(error) or "no answer"
        if isinstance(error, ProxyError) and error.__cause__:
            cause = f"{cause} ({error.__cause__})"
        raise ServerDown(f"cannot reach {url}: {cause}") from None
    assert isinstance(websocket, WebSocket)
    return websocket
