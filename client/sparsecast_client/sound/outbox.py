"""Codes a program's sound, and hands the packets on from a thread, so that no call waits."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from sparsecast import AudioChunk, Frame
from sparsecast.sound import SoundPacket

_MAX_PACKETS = 15_000  # ten minutes
_MAX_BATCH = 100
_LEAD_SECONDS = 0.2  # by which a clip's packets leave before their time
_FLUSH_SECONDS = 0.3  # beyond the last chunk's length, after which its tail is sent
_WALL_CLOCK_SECONDS = 2.0  # timestamps so near to Unix time are on that clock, and merely late
_RATE_SECONDS = 2.0
_FRAMING_BYTES = 60  # of WebSocket, TCP and IP


class SoundOutbox:
    """Any thread may use it. Its own thread runs only while there is sound."""

    def __init__(self, deliver: Callable[[list[bytes]], object]) -> None:
        self._deliver = deliver
        self._changed = threading.Condition()
        self._encoder: Any = None
        self._waiting = deque[tuple[float, bytes]](maxlen=_MAX_PACKETS)  # each with its Unix time
        self._delivered = deque[tuple[float, int]]()
        self._clock_offset = 0.0
        self._flush_due: float | None = None
        self._is_running = False

    def note_frame(self, frame: Frame) -> None:
        """Sound without a timestamp follows the clock of the latest frame."""
        offset = 0.0 if frame.timestamp is None else frame.timestamp - time.time()
        self._clock_offset = offset * (abs(offset) > _WALL_CLOCK_SECONDS)

    @property
    def bitrate(self) -> float:
        """What it has lately taken of a link."""
        since = time.time() - _RATE_SECONDS
        return 8 * sum(size for at, size in list(self._delivered) if at > since) / _RATE_SECONDS

    def put(self, chunk: AudioChunk) -> None:
        from sparsecast.sound.encoder import SoundEncoder  # it imports PyAV, which takes a while

        with self._changed:
            self._encoder = self._encoder or SoundEncoder()
            for data in self._encoder.encode(chunk, self._clock_offset):
                packet = SoundPacket.parse(data)
                due = 0.0
                if packet and chunk.timestamp is None:
                    due = packet.timestamp - self._clock_offset - _LEAD_SECONDS
                self._waiting.append((due, data))
            self._flush_due = time.time() + chunk.seconds + _FLUSH_SECONDS
            self._changed.notify_all()
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._run, name="sparsecast-sound", daemon=True).start()

    def _next_batch(self) -> list[bytes]:
        """Waits for it. It is empty once all has been handed on."""
        with self._changed:
            while True:
                now = time.time()
                batch: list[bytes] = []
                while self._waiting and self._waiting[0][0] <= now and len(batch) < _MAX_BATCH:
                    batch.append(self._waiting.popleft()[1])
                due = self._waiting[0][0] if self._waiting else self._flush_due
                if batch or due is None:
                    self._is_running = bool(batch)
                    self._changed.notify_all()
                    return batch
                if due <= now:
                    self._flush_due = None
                    self._waiting.extend((0, data) for data in self._encoder.flush())
                else:
                    self._changed.wait(due - now)

    def _run(self) -> None:
        while batch := self._next_batch():
            self._deliver(batch)
            self._delivered.append((time.time(), sum(map(len, batch)) + _FRAMING_BYTES))
            while self._delivered[0][0] < self._delivered[-1][0] - _RATE_SECONDS:
                self._delivered.popleft()

    def flush(self, seconds: float) -> None:
        """Hands on all that is waiting at once, and waits at most so long for that."""
        with self._changed:
            if self._is_running:
                self._waiting = deque(((0, data) for _, data in self._waiting), _MAX_PACKETS)
                self._flush_due = 0
                self._changed.notify_all()
                self._changed.wait_for(lambda: not self._is_running, seconds)
