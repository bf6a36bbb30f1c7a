"""A viewer's input on one connection: its limits, and its heartbeat."""

import threading
import time
from contextlib import suppress
from dataclasses import replace

from websockets.exceptions import WebSocketException

from ..capabilities import Feature
from ..protocol import Input, StreamError, Welcome
from ..token_bucket import TokenBucket
from ..transport import WebSocket
from .event import Kind, check_size
from .presence import HEARTBEAT_SECONDS

_RATE_SHARE = 0.9  # of the server's limit, which ends the connection; messages bunch up on the way


class InputSender:
    """Any thread may use it."""

    def __init__(self, socket: WebSocket, welcome: Welcome) -> None:
        self._socket = socket
        self._welcome = welcome
        self._rate = max(int(_RATE_SHARE * welcome.max_message_rate), 1)
        self._bucket = TokenBucket(self._rate, time.monotonic())
        self._lock = threading.Lock()
        self._last_sent: float | None = None

    def check_rights(self) -> None:
        """Raises StreamError."""
        if not self._welcome.has(Feature.INPUT):
            raise StreamError("protocol", "this server takes no input; it needs sparsecast 0.3.0")
        if not self._welcome.may_control:
            raise StreamError("forbidden", "sending input needs the server's control token")

    def forward(self, message: Input) -> bool:
        """Returns whether the connection was up. Raises StreamError."""
        self.check_rights()
        check_size(message.data)
        with self._lock:
            if message.kind != Kind.HEARTBEAT and not self._bucket.take(time.monotonic()):
                raise StreamError("limit", f"over the limit of {self._rate} messages a second")
            with suppress(OSError, WebSocketException):
                self._socket.send(message.compact())
                return True
        return False

    def send(self, message: Input) -> bool:
        """Works like `forward`, for input that starts here."""
        now = time.monotonic()
        is_sent = self.forward(replace(message, sent=round(1000 * now)))
        self._last_sent = now
        return is_sent

    def keep_alive(self) -> None:
        """Call it several times within HEARTBEAT_SECONDS."""
        if self._last_sent and time.monotonic() - self._last_sent > HEARTBEAT_SECONDS:
            self.send(Input(Kind.HEARTBEAT.value))
