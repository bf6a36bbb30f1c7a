"""Receives frames from a server."""

import asyncio
import ssl
import time
import weakref
from collections import deque
from typing import Any, NamedTuple, Self

from sparsecast import Decoder, Dictionary, Frame
from sparsecast.attachments import pack_value
from sparsecast.dictionary import shipped_ids
from sparsecast.encoding.scaling import Size, full_size_of
from sparsecast.frame import Reception
from sparsecast.look import MAX_SIDE

from . import cache
from .address import Address
from .connection import Connection, ConnectOptions
from .input.event import Kind
from .input.sender import InputSender
from .protocol import Ack, Atoms, Coded, Hello, Input, Status, StreamError, Welcome

_BACKLOG_BYTES = 256 << 20
_POLL_SECONDS = 0.1


class _Arrival(NamedTuple):
    message: Coded
    time: float
    full_sizes: list[Size]
    """The stream's, if the server has given it."""


def _full_sizes(status: Status) -> list[Size]:
    match status.full_size:
        case [width, height] if max(width, height) <= MAX_SIDE:
            return [(width, height)]
    return []


class _Downlink(Connection):
    """Holds either the newest frame, or every packet that has not been asked for yet."""

    def __init__(self, options: ConnectOptions, every_frame: bool) -> None:
        super().__init__(options)
        self._every_frame = every_frame
        self._decoder = Decoder()
        self._known = set(shipped_ids())
        self._backlog: deque[_Arrival] = deque()
        self._backlog_bytes = 0
        self._newest: Frame | None = None
        self._input: InputSender | None = None
        self._seen: float | None = None  # the timestamp of the last frame that was taken
        self.live = False
        self.problem = ""
        self.dropped = 0
        for dictionary in cache.cached():
            self._learn(dictionary)

    def _learn(self, dictionary: Dictionary) -> None:
        self._decoder.add_dictionary(dictionary)
        self._known.add(dictionary.id)

    def hello(self) -> Hello:
        return Hello("watch", dictionaries=sorted(self._known), preview=not self._every_frame)

    def on_welcome(self, welcome: Welcome) -> None:
        self._input = InputSender(self.socket, welcome)

    def tick(self) -> None:
        if self._input:
            self._input.keep_alive()

    def send(self, kind: Kind, data: Any) -> bool:
        message = Input(kind.value, pack_value(data), self._seen)
        self.start()
        if self.closed:
            raise self.error or StreamError("protocol", "the viewer is closed")
        return bool(self._input and self._input.send(message))

    def talk(self) -> None:
        count = 0
        self.live = False
        full_sizes: list[Size] = []
        for message in self.messages():
            if isinstance(message, Status):
                self.live = message.live
                self.problem = message.problem
                full_sizes = _full_sizes(message)
                continue
            if isinstance(message, Atoms):
                self._learn(dictionary := Dictionary.from_bytes(message.data))
                cache.remember(dictionary)
            elif isinstance(message, Coded):
                self._receive(_Arrival(message, time.monotonic(), full_sizes))
            count += 1
            if not isinstance(message, Coded) or message.ack:
                self.socket.send(bytes(Ack(count)))

    def _decode(self, arrival: _Arrival) -> Frame:
        frame = self._decoder.decode(arrival.message.data)
        full_size = full_size_of((frame.width, frame.height), arrival.full_sizes)
        return frame.received(Reception(arrival.time, full_size))

    def _receive(self, arrival: _Arrival) -> None:
        message = arrival.message
        frame = None if self._every_frame else self._decode(arrival)
        with self.changed:
            if self._every_frame:
                self._backlog.append(arrival)
                self._backlog_bytes += len(message.data)
                if self._backlog_bytes > _BACKLOG_BYTES:
                    raise MemoryError(
                        "256 MB of packets are unread; read faster, or drop every_frame"
                    )
            elif message.show:
                self.dropped += self._newest is not None
                self._newest = frame
            self.changed.notify_all()

    def wait(self, seconds: float) -> bool:
        """Returns whether `take` has a frame, or the stream has ended, within that time."""
        with self.changed:
            self.changed.wait_for(lambda: self._newest or self._backlog or self.closed, seconds)
        while self._backlog and not self._newest:
            with self.changed:
                arrival = self._backlog.popleft()
                self._backlog_bytes -= len(arrival.message.data)
            frame = self._decode(arrival)
            self._newest = frame if arrival.message.show else None
        return bool(self._newest) or self.closed

    def take(self) -> Frame | None:
        with self.changed:
            frame = self._newest
            self._newest = None
        if not frame and self.error:
            raise self.error
        self._seen = frame.timestamp if frame else self._seen
        return frame


class Viewer:
    """An iterator of frames, for `for` or `async for`; see `watch`.

    It disconnects on `close`, at the end of a `with` block, or when it is dropped.
    """

    def __init__(self, downlink: _Downlink, timeout: float | None) -> None:
        self._downlink = downlink
        self._timeout = timeout
        self._waiting: asyncio.Future[bool] | None = None
        self._sending = asyncio.Lock()
        weakref.finalize(self, downlink.close)

    @property
    def live(self) -> bool:
        """Whether the server is connected and the stream has a source."""
        return self._downlink.connected and self._downlink.live

    @property
    def problem(self) -> str:
        """Why the server's processing gives no frames, or an empty string."""
        return self._downlink.problem if self._downlink.connected else ""

    @property
    def dropped(self) -> int:
        """Frames that a newer one replaced before they were asked for."""
        return self._downlink.dropped

    def send(self, data: Any) -> bool:
        """Gives the stream's publisher a "message" event. `data` is what a frame's data may hold.

        Returns False if the connection is down. Such a message is lost, and is never sent later.

        Raises:
            StreamError: The viewer lacks the control token, the server is too old, or the message
                is over the limit of size or of rate.
        """
        return self._downlink.send(Kind.MESSAGE, data)

    async def asend(self, data: Any) -> bool:
        """Works like `send`, without blocking the event loop."""
        async with self._sending:  # which keeps messages in the order of the calls
            return await asyncio.to_thread(self.send, data)

    def _poll(self, since: float) -> bool:
        self._downlink.start()
        ready = self._downlink.wait(_POLL_SECONDS)
        if not ready and self._timeout is not None and time.monotonic() - since > self._timeout:
            state = "sent no frame" if self.live else "was offline"
            problem = f"{self._downlink.address.socket_url} {state} for {self._timeout:g} s"
            outage = self._downlink.outage or self.problem
            raise StreamError("timeout", f"{problem} ({outage})" if outage else problem)
        return ready

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        since = time.monotonic()
        while not self._poll(since):
            pass
        if frame := self._downlink.take():
            return frame
        raise StopIteration

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Frame:
        since = time.monotonic()
        ready = False
        while not ready:
            # A cancelled wait is picked up again, so two threads never decode at once.
            waiting = self._waiting = self._waiting or asyncio.ensure_future(
                asyncio.to_thread(self._poll, since)
            )
            await asyncio.wait([waiting])
            self._waiting = None
            ready = waiting.result()
        if frame := self._downlink.take():
            return frame
        raise StopAsyncIteration

    def close(self) -> None:
        self._downlink.close()

    def __enter__(self) -> Self:
        self._downlink.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return await asyncio.to_thread(self.__enter__)

    async def __aexit__(self, *exception: object) -> None:
        await asyncio.to_thread(self.close)


def watch(
    url: str,
    *,
    token: str | None = None,
    every_frame: bool = False,
    timeout: float | None = None,
    reconnect: bool = True,
    tls: ssl.SSLContext | None = None,
    wait: bool = False,
) -> Viewer:
    """Returns the frames of the stream at `url`. It waits while the stream is offline.

    Args:
        token: The watch or control token, if it is not in the URL's fragment.
        every_frame: Hand over every frame received, however late, and not just the newest.
        timeout: Seconds without a frame after which to raise.
        reconnect: Whether to keep trying after a connection that had worked is lost.
        tls: For a server with its own certificate.
        wait: If the server is not up yet, keep trying and do not raise.

    Raises:
        StreamError: While iterating, if the server cannot be reached at first, or refuses.
    """
    options = ConnectOptions(Address.parse(url, token), reconnect, wait, tls)
    return Viewer(_Downlink(options, every_frame), timeout)
