"""A connection to a stream that a background thread keeps up."""

import logging
import random
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace

from websockets.exceptions import InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect

from sparsecast.frame import MAX_PIXELS

from .address import Address
from .protocol import Hello, Message, Refusal, StreamError, Welcome, largest_message, parse
from .tls import Connection

OPEN_SECONDS = 5.0
_LONGEST_WAIT = 2.0
_FINAL = ("protocol", "forbidden")

logger = logging.getLogger("sparsecast")


class Link:
    """Subclasses say hello and talk. The first connection is made, or fails, in `start`.

    `changed` guards every attribute that two threads use.
    """

    def __init__(self, address: Address, reconnect: bool, tls: ssl.SSLContext | None) -> None:
        self.address, self._reconnect, self._tls = address, reconnect, tls
        self.changed = threading.Condition()
        self.closed = self.connected = False
        self.error: Exception | None = None
        self.round_trip = 0.0
        self._exit = ExitStack()
        self._starting = threading.Lock()
        self._thread = threading.Thread(target=self._run, name="sparsecast-link", daemon=True)
        self.socket: ClientConnection
        self.welcome: Welcome

    def hello(self) -> Hello:
        raise NotImplementedError

    def talk(self) -> None:
        """Runs one connection, until it ends."""
        raise NotImplementedError

    def messages(self) -> Iterator[Message]:
        for data in self.socket:
            message = parse(data)
            if isinstance(message, Refusal):
                raise StreamError(message.code, message.message)
            yield message

    def start(self) -> None:
        with self._starting:
            if not self._thread.ident and not self.closed:
                self._connect()
                self._thread.start()

    def _connect(self) -> None:
        url = self.address.socket_url
        try:
            with ExitStack() as stack:
                self.socket = stack.enter_context(
                    connect(
                        url,
                        ssl=self._tls if url.startswith("wss") else None,
                        proxy=None if self.address.local else True,
                        compression=None,
                        max_size=largest_message(MAX_PIXELS),
                        open_timeout=OPEN_SECONDS,
                        close_timeout=1,
                        create_connection=Connection,
                    )
                )
                asked = time.monotonic()
                self.socket.send(bytes(replace(self.hello(), token=self.address.token)))
                answer = parse(self.socket.recv(OPEN_SECONDS))
                if isinstance(answer, Refusal):
                    raise StreamError(answer.code, answer.message)
                if not isinstance(answer, Welcome):
                    raise StreamError("protocol", f"{url} is not a sparsecast server")
                self.welcome, self.round_trip = answer, time.monotonic() - asked
                self._exit, self.connected = stack.pop_all(), True
        except InvalidStatus as error:
            status = error.response.status_code
            hint = "; check the path, and the server's --allow-host" if status == 403 else ""
            raise StreamError("unreachable", f"{url} answered HTTP {status}{hint}") from None
        except (OSError, WebSocketException) as error:
            cause = getattr(error, "strerror", None) or str(error) or "no answer"
            raise StreamError("unreachable", f"cannot reach {url}: {cause}") from None

    def _run(self) -> None:
        wait = 0.1
        while not self.closed:
            try:
                if not self.connected:
                    self._connect()
                wait = 0.1
                with self._exit, suppress(OSError, WebSocketException):
                    if not self.closed:
                        self.talk()
                raise StreamError("unreachable", f"{self.address.socket_url} closed the connection")
            except Exception as error:
                passing = isinstance(error, StreamError) and error.code not in _FINAL
                with self.changed:
                    self.connected = False
                    if not self.closed and not (passing and self._reconnect):
                        self.error, self.closed = error, True
                    self.changed.notify_all()
                    if not self.changed.wait_for(
                        lambda: self.closed, wait * random.uniform(0.5, 1)
                    ):
                        logger.info("%s; trying again", error)
                wait = min(2 * wait, _LONGEST_WAIT)

    def close(self) -> None:
        with self.changed:
            self.closed = True
            self.changed.notify_all()
        if self._thread.ident and self._thread is not threading.current_thread():
            self.socket.close()
            self._thread.join(2 * OPEN_SECONDS)
