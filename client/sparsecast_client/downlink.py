"""A viewer's connection: decodes what comes, and acknowledges it."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import msgpack

from sparsecast import AudioChunk, Decoder, Dictionary, Frame, Packet
from sparsecast.arrays import EVERY_ARRAY, check_names
from sparsecast.attachments import pack_value
from sparsecast.dictionary import shipped_ids
from sparsecast.encoding.scaling import Size, full_size_of
from sparsecast.frame import Reception
from sparsecast.look import MAX_SIDE

from . import cache
from .capabilities import Feature
from .connection import Connection, ConnectOptions
from .input.event import Kind
from .input.sender import InputSender
from .protocol import Ack, Atoms, Audio, Coded, Hello, Input, Status, StreamError, Welcome
from .sound.inbox import SoundInbox
from .sound.outbox import SoundOutbox

_FLUSH_SECONDS = 1.0
_BACKLOG_BYTES = 256 << 20


class _Arrival(NamedTuple):
    message: Coded
    time: float
    full_sizes: list[Size]
    """The stream's, if the server has given it."""


def array_names(arrays: bool | str | Iterable[str]) -> list[str]:
    """Takes `watch`'s argument. Raises TypeError or ValueError."""
    if not arrays or arrays is True:
        return [EVERY_ARRAY] if arrays else []
    names = [arrays] if isinstance(arrays, str) else list(arrays)
    check_names(names)
    return names


def _full_sizes(status: Status) -> list[Size]:
    match status.full_size:
        case [width, height] if max(width, height) <= MAX_SIDE:
            return [(width, height)]
    return []


class Downlink(Connection):
    """Holds either the newest frame, or every packet that has not been asked for yet."""

    def __init__(
        self, options: ConnectOptions, every_frame: bool, arrays: list[str], audio: bool = False
    ) -> None:
        super().__init__(options)
        self.sound = SoundInbox() if audio else None
        self._speech = SoundOutbox(self._send_speech)
        self.on_frame: Callable[[Frame], object] = lambda frame: None
        """Is given each newest frame, on the connection's thread."""
        self._arrays = arrays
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
        return Hello(
            "watch",
            dictionaries=sorted(self._known),
            preview=not self._every_frame,
            arrays=self._arrays,
            audio=bool(self.sound),
        )

    def on_welcome(self, welcome: Welcome) -> None:
        if self._arrays:
            self.require(Feature.ARRAYS)
        if self.sound:
            self.require(Feature.AUDIO)
        self._input = InputSender(self.socket, welcome)

    def on_end(self) -> None:
        if self.sound:
            self.sound.close(self.error)

    def close(self) -> None:
        if not (self.inherited or self.closed):
            self._speech.flush(_FLUSH_SECONDS)
        super().close()

    def speak(self, chunk: AudioChunk) -> None:
        self.start()
        self.check_open("viewer")
        if self._input:
            self._input.check_rights()
        self._speech.put(chunk)

    def _send_speech(self, packets: list[bytes]) -> None:
        for packet in packets:
            with suppress(StreamError):  # over the limit of rate
                if self._input:
                    self._input.send(Input(Kind.AUDIO.value, msgpack.packb(packet), self._seen))

    def tick(self) -> None:
        if self._input:
            self._input.keep_alive()

    def send(self, kind: Kind, data: Any) -> bool:
        message = Input(kind.value, pack_value(data), self._seen)
        self.start()
        self.check_open("viewer")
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
            if isinstance(message, Audio) and self.sound:
                for packet in message.packets:
                    self.sound.put(packet)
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
        frame = self._decoder.decode(Packet.parse(arrival.message.data, arrival.message.arrays))
        full_size = full_size_of((frame.width, frame.height), arrival.full_sizes)
        return frame.received(Reception(arrival.time, full_size))

    def _receive(self, arrival: _Arrival) -> None:
        message = arrival.message
        frame = None if self._every_frame else self._decode(arrival)
        with self.changed:
            if self._every_frame:
                self._backlog.append(arrival)
                self._backlog_bytes += arrival.message.size
                if self._backlog_bytes > _BACKLOG_BYTES:
                    raise MemoryError(
                        "256 MB of packets are unread; read faster, or drop every_frame"
                    )
            elif message.show:
                self.dropped += self._newest is not None
                self._newest = frame
            self.changed.notify_all()
        if frame and message.show:
            self.on_frame(frame)

    def wait(self, seconds: float) -> bool:
        """Returns whether `take` has a frame, or the stream has ended, within that time."""
        with self.changed:
            self.changed.wait_for(lambda: self._newest or self._backlog or self.closed, seconds)
        while self._backlog and not self._newest:
            with self.changed:
                arrival = self._backlog.popleft()
                self._backlog_bytes -= arrival.message.size
            frame = self._decode(arrival)
            self._newest = frame if arrival.message.show else None
        return bool(self._newest) or self.closed

    def describe_silence(self, seconds: float) -> str:
        state = "sent no frame" if self.connected and self.live else "was offline"
        cause = self.outage or (self.problem if self.connected else "")
        return f"{self.address.socket_url} {state} for {seconds:g} s" + f" ({cause})" * bool(cause)

    def take(self) -> Frame | None:
        with self.changed:
            frame = self._newest
            self._newest = None
        if not frame and self.error:
            raise self.error
        self._seen = frame.timestamp if frame else self._seen
        return frame
