"""A connection to a stream that a background thread keeps up."""

import logging
import os
import random
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace

from websockets.exceptions import WebSocketException

from .address import Address
from .capabilities import OURS, Feature, stated_features
from .protocol import VERSION, Hello, Message, Ping, Refusal, StreamError, Welcome, parse
from .transport import OPEN_SECONDS, ServerDown, WebSocket, open_websocket

_FIRST_BACKOFF = 0.1  # seconds
_MAX_BACKOFF = 2.0  # seconds; a restarted server has its clients back within this
_CLOSE_POLL = 0.05  # seconds between looks at `closed` while no message comes
_CLOSE_SECONDS = 1.0  # for the closing handshake, before the socket is shut
_FINAL_CODES = ("protocol", "forbidden")

logger = logging.getLogger("sparsecast")


@dataclass(frozen=True)
class ConnectOptions:
    address: Address
    reconnect: bool
    wait: bool
    tls: ssl.SSLContext | None


class Connection:
    """Subclasses say hello and talk. The first attempt to connect is made in `start`.

    `changed` guards every attribute that two threads use.
    """

    def __init__(self, options: ConnectOptions) -> None:
        self.address = options.address
        self.changed = threading.Condition()
        self.closed = False
        self.connected = False
        self.error: Exception | None = None
        """What ended the connection for good."""
        self.outage = ""
        """Why it is down for now."""
        self.rtt = 0.0
        self.welcome: Welcome | None = None
        self.socket: WebSocket
        self._options = options
        self._pid: int | None = None
        self._exit = ExitStack()
        self._starting = threading.Lock()
        self._thread = threading.Thread(target=self._run, name="sparsecast-connection", daemon=True)

    def hello(self) -> Hello:
        raise NotImplementedError

    def talk(self) -> None:
        """Runs one connection, until it ends."""
        raise NotImplementedError

    def tick(self) -> None:
        """Is called between messages, and twenty times a second while none come."""

    def on_welcome(self, welcome: Welcome) -> None:
        """Is called for each connection, before it counts as up."""

    def on_end(self) -> None:
        """Is called once there will be no other connection."""

    @property
    def reconnects(self) -> bool:
        return self._options.reconnect

    @property
    def inherited(self) -> bool:
        """Whether this is a forked child, which has the socket but not the threads."""
        return self._pid not in (None, os.getpid())

    def require(self, feature: Feature) -> None:
        """Raises StreamError if the server is known to lack it."""
        if self.welcome and not self.welcome.has(feature):
            raise StreamError(
                "protocol", f"this server carries no {feature}; it needs sparsecast 0.3.0"
            )

    def send_if_up(self, data: bytes) -> bool:
        """Any thread may call it. What cannot be sent is lost."""
        with suppress(OSError, WebSocketException):
            if self.connected:
                self.socket.send(data)
                return True
        return False

    def check_open(self, role: str) -> None:
        if self.closed:
            raise self.error or StreamError("protocol", f"the {role} is closed")

    def messages(self) -> Iterator[Message]:
        """Yields messages until the socket or this object is closed."""
        while not self.closed:
            self.tick()
            try:
                message = parse(self.socket.recv(_CLOSE_POLL))
            except TimeoutError:
                continue
            if isinstance(message, Refusal):
                raise StreamError(message.code, message.message)
            if isinstance(message, Ping):
                self.socket.send(bytes(message))
            else:
                yield message

    def start(self) -> None:
        if self.inherited:
            raise StreamError(
                "protocol",
                "this connection belongs to the process that this one was forked from; "
                "call publish or watch in the child",
            )
        with self._starting:
            if self._pid or self.closed:
                return
            try:
                self._connect()
            except ServerDown as error:
                if not self._options.wait:
                    raise
                self._note_outage(error)
            self._pid = os.getpid()
            self._thread.start()

    def _connect(self) -> None:
        url = self.address.socket_url
        hello = replace(
            self.hello(),
            token=self.address.token,
            max_version=VERSION,
            features=stated_features(),
            format_version=OURS.format_version,
        )
        with ExitStack() as stack:
            self.socket = open_websocket(self.address, self._options.tls, stack)
            asked = time.monotonic()
            try:
                self.socket.send(bytes(hello))
                answer = parse(self.socket.recv(OPEN_SECONDS))
            except (OSError, WebSocketException):
                raise ServerDown(f"cannot reach {url}: no answer") from None
            if isinstance(answer, Refusal):
                raise StreamError(answer.code, answer.message)
            if not isinstance(answer, Welcome):
                raise StreamError("protocol", f"{url} is not a sparsecast server")
            self.rtt = time.monotonic() - asked
            self.welcome = answer
            self.on_welcome(answer)
            self.outage = ""
            self.connected = True
            self._exit = stack.pop_all()

    def _run(self) -> None:
        backoff = _FIRST_BACKOFF
        while self.connected or not self.closed:
            try:
                if not self.connected:
                    self._connect()
                backoff = _FIRST_BACKOFF
                with self._exit, suppress(OSError, WebSocketException):
                    self.talk()
                raise ServerDown(f"{self.address.socket_url} closed the connection")
            except Exception as error:
                self._back_off(error, backoff * random.uniform(0.5, 1))
                backoff = min(2 * backoff, _MAX_BACKOFF)
        self.on_end()

    def _is_worth_retrying(self, error: Exception) -> bool:
        if not self.welcome:
            return isinstance(error, ServerDown)
        passing = isinstance(error, StreamError) and error.code not in _FINAL_CODES
        return passing and self.reconnects

    def _back_off(self, error: Exception, seconds: float) -> None:
        with self.changed:
            self.connected = False
            if not self.closed and not self._is_worth_retrying(error):
                self.error = error
                self.closed = True
            self.changed.notify_all()
            if not self.changed.wait_for(lambda: self.closed, seconds):
                self._note_outage(error)

    def _note_outage(self, error: Exception) -> None:
        if str(error) != self.outage:
            self.outage = str(error)
            logger.info("%s; trying again", error)

    def close(self) -> None:
        """Takes two seconds at most. It needs no lock of the socket's, so it suits a finaliser."""
        if self.inherited:
            return
        with self.changed:
            self.closed = True
            self.changed.notify_all()
        if not self._pid:
            self.on_end()
        if not self._pid or self._thread is threading.current_thread():
            return
        self._thread.join(_CLOSE_SECONDS)
        if self._thread.is_alive() and self.connected:
            self.socket.abort()
            self._thread.join(_CLOSE_SECONDS)
