"""Sends frames to a server."""

import asyncio
import gc
import ssl
import time
import weakref
from collections.abc import Mapping
from typing import Any, Self

from sparsecast import AudioChunk, Dictionary, Frame
from sparsecast.arguments import choice, integer
from sparsecast.dictionary import DictionarySource
from sparsecast.encoding.focus import Boxes
from sparsecast.encoding.live import Quality
from sparsecast.sound import RATE
from sparsecast_kernels.formats import NEWEST

from .address import Address
from .capabilities import Feature
from .connection import ConnectOptions
from .input.inbox import Events
from .protocol import Label, StreamError
from .sound.inbox import AudioChunks
from .uplink import Uplink


class Publisher:
    """Use it in `with` or `async with`, which connects; see `publish`.

    It gives up its name on `close`, at the end of a `with` block, or when it is dropped.
    """

    def __init__(self, uplink: Uplink) -> None:
        self._uplink = uplink
        weakref.finalize(self, uplink.close)

    @property
    def sent(self) -> int:
        return self._uplink.sent

    @property
    def dropped(self) -> int:
        """Frames that a newer one replaced while the link was busy or down."""
        return self._uplink.dropped

    def _start(self) -> None:
        try:
            self._uplink.start()
        except StreamError as error:
            if error.code != "taken":
                raise
            gc.collect()  # a dropped publisher in a reference cycle may be what holds the name
            self._uplink.start()

    def send(
        self,
        frame: Frame | Any,
        data: Any = None,
        focus: Boxes | None = None,
        arrays: Mapping[str, Any] | None = None,
    ) -> None:
        """Hands over a Frame, or what `Frame.from_rgb` takes, without waiting for the link.

        Viewers get `data` and `arrays` with this very picture. The encoder, wherever it is, favours
        the `focus` boxes. An array on a GPU is copied down first.

        Outside `with`, the first call blocks while it connects. A frame with no timestamp gets
        `time.time()`. For OpenCV's arrays use `Frame.from_bgr`.

        Raises:
            StreamError: The server has refused the stream, or would refuse this frame's size.
        """
        now = time.time()
        frame = Frame.of(frame, data, focus, arrays)
        self._start()
        self._uplink.check_open("publisher")
        self._uplink.check_frame(frame)
        self._uplink.sound.note_frame(frame)
        self._uplink.offer(frame.at(now) if frame.timestamp is None else frame)

    def send_audio(self, samples: Any, rate: float = RATE, timestamp: float | None = None) -> None:
        """Hands over int16 or floats of shape (n,) or (n, channels), without waiting for the link.

        `timestamp` is the first sample's, on the frames' clock. Without one the chunk has just been
        captured, or follows the chunks that have yet to play.

        Raises:
            TypeError, ValueError: The type, the shape or the rate is wrong.
            StreamError: The server has refused the stream, or is too old to carry sound.
        """
        chunk = AudioChunk.of(samples, rate, timestamp)
        self._start()
        self._uplink.check_open("publisher")
        self._uplink.require(Feature.AUDIO)
        self._uplink.sound.put(chunk)

    def audio(self, timeout: float | None = None) -> AudioChunks:
        """Returns what viewers say back. It ends as `events` does."""
        self._start()
        self._uplink.require(Feature.AUDIO)
        return AudioChunks(self._uplink.inbox.sound, timeout, self)

    def record(self, label: str, seconds: float = 0) -> bool:
        """Has the server record the next `seconds`, with its pre-roll and post-roll, under a label.

        Returns False if the connection is down.

        Raises:
            StreamError: The server neither records nor keeps a history.
        """
        message = Label.checked(label, seconds)
        self._start()
        self._uplink.check_open("publisher")
        self._uplink.require(Feature.LABEL)
        if self._uplink.welcome and not self._uplink.welcome.keeps_past:
            raise StreamError(
                "protocol", "this server keeps nothing; start it with --record or --history"
            )
        return self._uplink.send_if_up(bytes(message))

    def events(self, timeout: float | None = None) -> Events:
        """Returns the viewers' input and the server's results, for `for` or `async for`.

        It ends after `timeout` seconds without an event, or when the publisher is closed. With 0 it
        gives those that are waiting. Pages send keys, the mouse and gamepads from the first call.

        Raises:
            StreamError: The server has refused the stream, or is too old to carry input.
        """
        events = Events(self._uplink.inbox, timeout, self)
        self._start()
        self._uplink.listen()
        return events

    def mark_offline(self) -> None:
        """Shows viewers "offline" until the next frame, and keeps the name."""
        self._start()
        self._uplink.offer(None)

    def close(self) -> None:
        """Waits up to two seconds for the last frame to arrive, and disconnects."""
        self._uplink.close()

    def __enter__(self) -> Self:
        self._start()
        return self

    def __exit__(self, kind: object, *rest: object) -> None:
        self.close()
        if self._uplink.error and not kind:
            raise self._uplink.error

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
    wait: bool = False,
    format_version: int = NEWEST,
    max_delay: float | None = None,
    keep_size: bool = False,
) -> Publisher:
    """Returns a publisher for the stream at `url`. Settings left as None are the server's.

    Args:
        token: The publish token, if it is not in the URL's fragment.
        encode: "server" sends raw frames, and "local" sends packets. "auto" measures the
            link, and is "server" from 1 Gbit/s on, unless there is a `dictionary`. Packets follow
            the link: their bit rate falls to what it carries, and then their size.
        reconnect: Whether to keep trying after a connection that had worked is lost.
        tls: For a server with its own certificate.
        wait: If the server is not up yet, keep trying in the background and do not raise.
        format_version: The newest format to encode in here. An older server gets an older one.
        max_delay: The most seconds that a packet waits on a link of exactly the bit rate.
        keep_size: Never halve the frames for a thin link. They get coarser and rarer instead.

    Raises:
        StreamError: On entering, if the server cannot be reached or refuses.
    """
    address = Address.parse(url, token)
    choice("encode", encode, ("auto", "server", "local"))
    if dictionary and encode == "server":
        raise ValueError('a dictionary of your own needs encode="local"')
    given = {
        "qp": qp,
        "bitrate": bitrate,
        "preset": preset,
        "solver": solver,
        "max_delay": max_delay,
    }
    checked = Quality().updated(given)
    quality = {name: getattr(checked, name) for name, value in given.items() if value is not None}
    own = Dictionary.load(dictionary) if dictionary else None
    version = integer("format_version", format_version, 1, NEWEST)
    options = ConnectOptions(address, reconnect, wait, tls)
    return Publisher(Uplink(options, quality, "local" if own else encode, own, version, keep_size))
