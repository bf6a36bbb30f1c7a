"""Reads a pipe or a network source ahead of playout, so that no backlog builds up behind it."""

import math
import threading
import time
from collections import deque
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from sparsecast import AudioChunk
from sparsecast.files.demux import CodedPacket
from sparsecast.files.video_decoder import VideoDecoder

from .frames import SourceFrame, SourceFrames
from .playout import JitterEstimator
from .sound import SoundQueue

# The backlog that a live source has when it is opened has to fit, or it passes for a file.
_BUFFER_BYTES = 128 << 20
_BUFFER_PACKETS = 4096
_STORED_PACKETS = 60  # enough to ride out a slow read of a source that is known to be stored
_OVERDUE_PACKETS = 8  # this far behind, decoding skips to a key frame
_STALL_GAPS = 3  # silence for this many of the source's longest gaps is a stall
_SEGMENT_STALL_SECONDS = 20.0  # two of the longest segments in common use
_POLL_SECONDS = 0.1


class Stalled(Exception):
    """The source has stopped sending pictures."""


@dataclass(frozen=True)
class Track:
    """The video that the packets after it belong to."""

    decoder: VideoDecoder
    live: bool = False
    """Whether it is known to be live. If neither this nor `stored` is set, its pace decides."""
    stored: bool = False
    segmented: bool = False
    """Whether it comes in segments of some seconds, as HLS does."""


Items = Generator["Track | CodedPacket | AudioChunk | None", None, None]
"""A track and then its packets and any sound, with None for each packet of another track."""


class _Arrival(NamedTuple):
    packet: CodedPacket
    time: float


class ReadAhead:
    """One thread reads packets as they come, and the caller's decodes them.

    Args:
        items: What to read. Only the reading thread touches it.
        stall_seconds: The shortest silence that is a stall.
        reopenable: Whether a stall raises Stalled. Otherwise the source is waited for.
    """

    def __init__(
        self,
        items: Items,
        stop: threading.Event,
        stall_seconds: float,
        reopenable: bool,
    ) -> None:
        self._items = items
        self._stop = stop
        self._stall_seconds = stall_seconds
        self._reopenable = reopenable
        self._changed = threading.Condition()
        self._track: Track | None = None
        self._jitter = JitterEstimator(live=False)
        self._queue: deque[_Arrival] = deque()
        self._sound = SoundQueue()
        self._bytes = 0
        self._longest_gap: float | None = None
        self._error: Exception | None = None
        self._finished = False  # by either thread

    def frames(self) -> SourceFrames:
        threading.Thread(target=self._run, name="sparsecast-read", daemon=True).start()
        try:
            while arrival := (yield from self._await_packet()):
                yield from self._decode(arrival.packet, arrival.time)
            if self._track and not self._stop.is_set():
                yield from self._decode(None, time.monotonic())
            if self._error:
                raise self._error
        finally:
            self._finish()

    def _finish(self) -> None:
        with self._changed:
            self._finished = True
            self._changed.notify_all()

    def _decode(self, packet: "CodedPacket | None", arrived: float) -> SourceFrames:
        assert self._track
        decoder = self._track.decoder
        for decoded in decoder.decode(packet):
            timestamp = decoded.time - (decoder.timeline.offset or 0.0)
            sound = self._sound.due(timestamp, 1 / decoder.fps, self._jitter.live)
            if self._track.stored:
                yield SourceFrame(decoded.convert, decoded.time, math.inf, decoder.fps, sound)
                continue
            with self._changed:
                deadline = arrived + self._jitter.buffer_seconds
            yield SourceFrame(decoded.convert, decoded.time, deadline, sound=sound)

    def _stall_limit(self) -> float:
        least = self._stall_seconds
        if self._track and self._track.segmented:
            least = max(least, _SEGMENT_STALL_SECONDS)
        if self._longest_gap is not None:
            return max(least, _STALL_GAPS * self._longest_gap)
        return 2 * least if self._reopenable else math.inf

    def _await_packet(self) -> Generator[None, None, _Arrival | None]:
        """Returns the next packet, or None at the end. It yields once if the source stalls."""
        stalls_at = time.monotonic() + self._stall_limit()
        while not self._stop.is_set():
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._finished, _POLL_SECONDS)
                if self._queue:
                    self._skip_overdue()
                    return self._pop()
                if self._finished:
                    break
            if time.monotonic() > stalls_at:
                if self._reopenable:
                    raise Stalled if self._track else TimeoutError
                stalls_at = math.inf
                yield None
        return None

    def _pop(self) -> _Arrival:
        arrival = self._queue.popleft()
        self._bytes -= arrival.packet.size
        self._changed.notify_all()
        return arrival

    def _skip_overdue(self) -> None:
        """Goes to the last key frame that is due, if decoding is well behind a live source."""
        if len(self._queue) <= _OVERDUE_PACKETS or not self._jitter.live:
            return
        due = time.monotonic() - self._jitter.buffer_seconds
        overdue = [arrival.packet.is_keyframe for arrival in self._queue if arrival.time < due]
        if len(overdue) > _OVERDUE_PACKETS and any(overdue):
            for _ in range(len(overdue) - 1 - overdue[::-1].index(True)):
                self._pop()

    def _run(self) -> None:
        try:
            with closing(self._items) as items:
                self._read(items)
        except Exception as error:
            self._error = error
        self._finish()

    def _read(self, items: Items) -> None:
        media_time = 0.0
        previous: CodedPacket | None = None
        asked = time.monotonic()
        for item in items:
            if self._finished:
                return
            if isinstance(item, Track):
                self._jitter = JitterEstimator(item.live, item.segmented)
                self._track = item
            elif isinstance(item, AudioChunk):
                self._sound.add(item)
            elif item is not None:
                waited = 0.0
                if previous is not None:
                    media_time += self._interval(previous, item)
                    waited = time.monotonic() - asked
                    self._longest_gap = max(self._longest_gap or 0, waited)
                self._push(item, waited, media_time)
                previous = item
                asked = time.monotonic()

    def _interval(self, previous: CodedPacket, packet: CodedPacket) -> float:
        """Returns the seconds from one packet to the next: one frame's at a clock jump."""
        assert self._track
        if previous.dts is not None and packet.dts is not None and packet.time_base:
            seconds = float((packet.dts - previous.dts) * packet.time_base)
            if 0 <= seconds < self._stall_seconds:
                return seconds
        return 1 / self._track.decoder.fps

    def _has_room(self) -> bool:
        most = _STORED_PACKETS if self._track and self._track.stored else _BUFFER_PACKETS
        return self._bytes < _BUFFER_BYTES and len(self._queue) < most

    def _push(self, packet: CodedPacket, waited: float, media_time: float) -> None:
        assert self._track
        with self._changed:
            now = time.monotonic()
            if not self._track.stored:
                self._jitter.arrive(now, waited, media_time)
            self._queue.append(_Arrival(packet, now))
            self._bytes += packet.size
            self._changed.notify_all()
            if not self._has_room():
                self._jitter.overflow()
                self._changed.wait_for(lambda: self._finished or self._has_room())
