"""Shows a stream in a notebook's cell, by the kernel's own channel to its page."""

import ssl
import time
from collections import deque
from contextlib import suppress
from typing import Any

from websockets.exceptions import WebSocketException

try:
    import anywidget
    import traitlets
    from IPython import get_ipython
except ImportError as error:
    raise ImportError("notebooks need anywidget: pip install 'sparsecast[notebook]'") from error

from .address import Address
from .assets import WEB, player_files
from .capabilities import Feature
from .connection import Connection, ConnectOptions
from .input.sender import InputSender
from .jupyter import has_pages
from .protocol import Ack, Atoms, Coded, Hello, Input, Pause, Status, StreamError, Welcome

__all__ = ["show"]

_CHECK_SECONDS = 2.0  # between questions to Jupyter's server while a cell runs
_SILENT_SECONDS = 8.0  # after which a page that had been answering during the cell has gone
_STALE_SECONDS = 1.0  # a kernel may hold a page's messages back for as long as a cell runs
_REMEMBERED_PACKETS = 256  # over a second of any stream


def _player_state(status: Status) -> dict[str, Any]:
    if status.problem:
        return {"state": "error", "text": status.problem}
    source = {"age": status.age, "listens": status.listens, "fullSize": status.full_size}
    return {"state": "live" if status.live else "offline", **source}


class _Forwarder(Connection):
    """A viewer that decodes nothing, and leaves its acknowledgements to the page if it can."""

    def __init__(self, options: ConnectOptions, widget: "StreamWidget") -> None:
        super().__init__(options)
        self._widget = widget
        self._received = 0  # on all connections, so that a late answer to an old one is told apart
        self._received_before = 0
        self._acknowledged = 0
        self._delay = 0.0
        self._checked = 0.0
        self._input: InputSender | None = None
        self._forwarded = deque[float](maxlen=_REMEMBERED_PACKETS)  # when each message was

    def hello(self) -> Hello:
        known = list(self._widget.dictionaries)
        return Hello("watch", dictionaries=known, forwards=True, arrays=["masks"])

    def on_welcome(self, welcome: Welcome) -> None:
        self._input = InputSender(self.socket, welcome)
        self._widget.rights = {
            "takesInput": welcome.has(Feature.INPUT),
            "mayControl": welcome.may_control,
            "maxRate": welcome.max_message_rate,
        }

    def send_input(self, message: Input, count: int) -> None:
        """The page had `count` messages when it sent this, which tells how old it is."""
        unseen = min(self._received - count, len(self._forwarded))
        is_stale = unseen > 0 and time.monotonic() - self._forwarded[-unseen] > _STALE_SECONDS
        if self._input and not is_stale:
            with suppress(StreamError):  # the page has the same limits, and reports them
                self._input.forward(message)

    def talk(self) -> None:
        with self.changed:
            self._received_before = self._acknowledged = self._received
        try:
            for message in self.messages():
                self._forward(message)
        finally:
            if not self.closed:
                self._widget.status = {"state": "connecting"}

    def _forward(self, message: object) -> None:
        widget = self._widget
        if isinstance(message, Status):
            widget.status = _player_state(message)
            return
        self._received += 1
        self._forwarded.append(time.monotonic())
        if isinstance(message, Atoms):
            widget.dictionaries = widget.dictionaries | {message.id: message.data}
        elif isinstance(message, Coded):
            self._delay = message.delay or self._delay
            packet = {"count": self._received, "show": message.show, "delay": self._delay}
            widget.send(packet, [message.data, *(message.arrays or {}).values()])
        if widget.cell_is_running or not isinstance(message, Coded):
            self.acknowledge(self._received)
        if time.monotonic() - self._checked > _CHECK_SECONDS:
            self._pause_while_unseen()
            self._checked = time.monotonic()

    def _pause_while_unseen(self) -> None:
        """Jupyter's server stores all that a kernel sends while no page is connected."""
        if not self._widget.is_unseen():
            return
        self.socket.send(bytes(Pause(True)))
        while not self.closed and self._widget.is_unseen():
            with self.changed:
                self.changed.wait_for(lambda: self.closed, _CHECK_SECONDS)
        self.socket.send(bytes(Pause(False)))

    def acknowledge(self, count: int) -> None:
        with self.changed, suppress(OSError, WebSocketException):
            if self.connected and self._acknowledged < count <= self._received:
                self._acknowledged = count
                self.socket.send(bytes(Ack(count - self._received_before)))


def _player_files() -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in player_files()}


class StreamWidget(anywidget.AnyWidget):  # type: ignore[misc]
    """Watches while a page shows it, and until the first page has reported.

    A kernel may hear nothing from its page while a cell runs, so it then paces the stream itself.
    """

    _esm = (WEB / "player" / "widget.js").read_text(encoding="utf-8")
    files = traitlets.Dict().tag(sync=True)
    dictionaries = traitlets.Dict().tag(sync=True)
    rights = traitlets.Dict().tag(sync=True)
    status = traitlets.Dict({"state": "connecting"}).tag(sync=True)

    def __init__(self, options: ConnectOptions) -> None:
        self._forwarder: _Forwarder | None = None
        self._hooks = {"pre_run_cell": self._on_cell_start, "post_run_cell": self._on_cell_end}
        self._shell = get_ipython()
        super().__init__(files=_player_files())
        self.cell_is_running = True
        self._heard: float | None = None  # when a page last spoke, during this cell
        self._options = options
        self._views = 0
        self.on_msg(self._on_page_message)
        if self._shell:
            for event, hook in self._hooks.items():
                self._shell.events.register(event, hook)
        try:
            self._connect()
        except StreamError:
            self.close()
            raise

    def is_unseen(self) -> bool:
        """Returns whether a cell runs on although its page has gone."""
        silence = None if self._heard is None else time.monotonic() - self._heard
        if not self.cell_is_running or (silence is not None and silence < _CHECK_SECONDS):
            return False
        connected = None
        with suppress(ImportError, RuntimeError):  # it is not IPython's kernel
            from ipykernel.connect import get_connection_file

            connected = has_pages(get_connection_file())
        if connected is None:
            return silence is not None and silence > _SILENT_SECONDS
        return not connected

    def _on_cell_start(self, info: object) -> None:
        self._heard = None
        self.cell_is_running = True

    def _on_cell_end(self, result: object) -> None:
        self.cell_is_running = False

    def _connect(self) -> None:
        """A new connection starts with all that the current picture depends on."""
        self._disconnect()
        self._forwarder = _Forwarder(self._options, self)
        self._forwarder.start()

    def _disconnect(self) -> None:
        if self._forwarder:
            self._forwarder.close()
            self._forwarder = None

    def _on_page_message(self, widget: object, content: dict[str, Any], buffers: object) -> None:
        self._heard = time.monotonic()
        if content["type"] == "ack" and self._forwarder:
            self._forwarder.acknowledge(content["count"])
        elif content["type"] == "input" and self._forwarder:
            fields = content["kind"], bytes(content["data"]), content["timestamp"], content["sent"]
            self._forwarder.send_input(Input(*fields), content["count"])
        elif content["type"] == "shown":
            self._views += 1
            try:
                self._connect()
            except StreamError as error:
                self.status = {"state": "error", "text": str(error)}
        elif content["type"] == "removed":
            self._views -= 1
            if not self._views:
                self._disconnect()

    def close(self) -> None:
        self._disconnect()
        while self._shell and self._hooks:
            with suppress(ValueError):  # it was never registered
                self._shell.events.unregister(*self._hooks.popitem())
        super().close()


def show(url: str, *, token: str | None = None, tls: ssl.SSLContext | None = None) -> StreamWidget:
    """Returns a widget that plays the stream at `url`, which the kernel must be able to reach.

    End a cell with it, or pass it to `display`. It waits for a server that is not up yet.

    Raises:
        StreamError: The server refuses.
    """
    address = Address.parse(url, token)
    return StreamWidget(ConnectOptions(address, reconnect=True, wait=True, tls=tls))
