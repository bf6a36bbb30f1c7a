"""One viewer's input: who may send it, and in whose name it goes on."""

import secrets
from collections.abc import Callable, Sequence

from sparsecast_client.input.event import Kind, check_viewer_input
from sparsecast_client.protocol import Input, StreamError

from ..streams.stream import Stream

ControlCheck = Callable[[Sequence[str]], bool]
"""Takes the streams that the viewer's is made of, and says whether it may send input."""


class ViewerInput:
    def __init__(self, stream: Stream, may_control: ControlCheck) -> None:
        self._stream = stream
        self._may_control = may_control
        self._sender = ""  # until it has sent something

    @property
    def is_allowed(self) -> bool:
        return self._may_control(self._stream.sources)

    def pass_on(self, message: Input) -> None:
        """Raises StreamError."""
        if not self.is_allowed:
            raise StreamError("forbidden", "sending input needs the server's control token")
        check_viewer_input(message)
        self._sender = self._sender or secrets.token_hex(6)
        fields = message.kind, message.data, message.timestamp, message.sent
        self._stream.send_input(Input(*fields, self._sender))

    def close(self) -> None:
        if self._sender:
            self._stream.send_input(Input(Kind.LEFT.value, sender=self._sender))
