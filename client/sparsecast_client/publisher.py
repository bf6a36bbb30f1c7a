"""Sends frames to a server."""

import asyncio
import secrets
import ssl
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any, Self

from websockets.exceptions import WebSocketException

from sparsecast import Dictionary, Frame
from sparsecast.dictionary import DictionarySource, shipped_ids
from sparsecast.settings import choice

from .address import Address
from .link import Link
from .live import LiveEncoder, Quality
from .protocol import Ack, Atoms, Coded, Hello, Message, Picture, StreamError
from .window import Window

_FLUSH_SECONDS = 2.0


class _Uplink(Link):
    def __init__(
        self, wishes: dict[str, Any], local: bool, dictionary: Dictionary | None, *link: Any
    ) -> None:
        super().__init__(*link)
        self._wishes, self._local, self._dictionary = wishes, local, dictionary
        self._secret = secrets.token_hex(16)
        self.waiting: deque[Frame] = deque(maxlen=1)
        self.sent = self.dropped = 0
        self._window, self._busy = Window(0), False

    def hello(self) -> Hello:
        return Hello("publish", options=self._wishes, resume=self._secret)

    def talk(self) -> None:
        self._window, over = Window(self.round_trip), threading.Event()
        sender = threading.Thread(
            target=self._send_frames, args=(over,), name="sparsecast-send", daemon=True
        )
        sender.start()
        try:
            for message in self.messages():
                if isinstance(message, Ack):
                    with self.changed:
                        self._window.acknowledge(message.count)
                        self.changed.notify_all()
        finally:
            with self.changed:
                over.set()
                self.changed.notify_all()
            self.socket.close()
            sender.join()

    def _take(self, over: threading.Event) -> Frame | None:
        with self.changed:
            self._busy = False
            self.changed.notify_all()
            self.changed.wait_for(
                lambda: over.is_set() or (self.waiting and self._window.is_open(time.monotonic()))
            )
            self._busy = not over.is_set()
            return self.waiting.pop() if self._busy else None

    def _put(self, message: Message) -> None:
        with self.changed:
            self._window.sent(time.monotonic())
        self.socket.send(bytes(message))

    def _start_encoder(self) -> LiveEncoder:
        options = dict(self.welcome.options)
        named = options.pop("dictionary", "")
        dictionary = self._dictionary or Dictionary.load(shipped_ids().get(named, "default"))
        if dictionary.id not in shipped_ids():
            self._put(Atoms(dictionary.id, bytes(dictionary)))
        return LiveEncoder(Quality().updated(options), dictionary)

    def _send_frames(self, over: threading.Event) -> None:
        try:
            with suppress(OSError, WebSocketException):
                encoder = self._start_encoder() if self._local else None
                while frame := self._take(over):
                    self._put(
                        Coded(bytes(encoder.encode(frame, time.monotonic())))
                        if encoder
                        else Picture.of(frame)
                    )
                    self.sent += 1
        except Exception as error:
            self.error, self.closed = error, True
            self.socket.close()

    def flush(self) -> None:
        with self.changed:
            self.changed.wait_for(
                lambda: (
                    not self.connected or not (self.waiting or self._busy or self._window.in_flight)
                ),
                _FLUSH_SECONDS,
            )


class Publisher:
    """Use it in `with` or `async with`, which connects; see `publish`."""

    def __init__(self, link: _Uplink) -> None:
        self._link = link

    @property
    def sent(self) -> int:
        return self._link.sent

    @property
    def dropped(self) -> int:
        """Frames that a newer one replaced while the link was busy or down."""
        return self._link.dropped

    def send(self, frame: Frame | Any) -> None:
        """Hands over a Frame, or an RGB, RGBA or grey uint8 array, and returns at once.

        A frame with no timestamp gets `time.time()`. For OpenCV's arrays use `Frame.from_bgr`.

        Raises:
            StreamError: The server has refused the stream, or would refuse this frame's size.
        """
        now, link = time.time(), self._link
        frame = frame if isinstance(frame, Frame) else Frame.from_rgb(frame)
        link.start()
        if link.closed:
            raise link.error or StreamError("protocol", "the publisher is closed")
        if frame.width * frame.height > link.welcome.max_pixels:
            raise StreamError(
                "limit",
                f"the server takes frames of up to {link.welcome.max_pixels} pixels, "
                f"not {frame.width}x{frame.height}",
            )
        with link.changed:
            link.dropped += len(link.waiting)
            link.waiting.append(frame.at(now) if frame.timestamp is None else frame)
            link.changed.notify_all()

    def close(self) -> None:
        """Waits up to two seconds for the last frame to arrive, and disconnects."""
        self._link.flush()
        self._link.close()

    def __enter__(self) -> Self:
        self._link.start()
        return self

    def __exit__(self, kind: object, *rest: object) -> None:
        self.close()
        if self._link.error and not kind:
            raise self._link.error

    async def __aenter__(self) -> Self:
        return await asyncio.to_thread(self.__enter__)

    async def __aexit__(self, *exception: object) -> None:
        await asyncio.to_thread(self.__exit__, *exception)


def publish(
    url: str,
    *,
    token: str | None = None,
    encode: str = "auto",
    qp: float | None = None,
    bitrate: float | str | None = None,
    preset: str | None = None,
    solver: str | None = None,
    dictionary: DictionarySource | None = None,
    reconnect: bool = True,
    tls: ssl.SSLContext | None = None,
) -> Publisher:
    """A publisher for the stream at `url`. Settings left as None are the server's.

    Args:
        token: The publish token, if it is not in the URL's fragment.
        encode: "server" sends raw frames, and "local" sends packets. "auto" is "server" for a
            server on this machine, unless there is a `dictionary`.
        reconnect: Whether to keep trying after a connection that had worked is lost.
        tls: For a server with its own certificate.

    Raises:
        StreamError: On entering, if the server cannot be reached or refuses.
    """
    address = Address.parse(url, token)
    choice("encode", encode, ("auto", "server", "local"))
    if dictionary and encode == "server":
        raise ValueError('a dictionary of your own needs encode="local"')
    local = encode == "local" or (encode == "auto" and bool(dictionary or not address.local))
    given = {"qp": qp, "bitrate": bitrate, "preset": preset, "solver": solver}
    checked = vars(Quality().updated(given))
    wishes = {name: checked[name] for name, value in given.items() if value is not None}
    own = Dictionary.load(dictionary) if dictionary else None
    return Publisher(_Uplink(wishes, local, own, address, reconnect, tls))
