"""Writes live packets to disk as they are, on a thread that the stream never waits for."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from sparsecast import Dictionary, Packet
from sparsecast.files.spc_writer import PacketFile

from ..streams.stream import Change, Demand, Event, NewPacket, Stream
from .archive import Archive

_QUEUED_PACKETS = 300  # ten seconds at 30 fps
_RECOVERY_SECONDS = 30.0  # without a loss, after which the next one is logged again
_FINISH_SECONDS = 2.0

logger = logging.getLogger("sparsecast")


class _Segment:
    """One open file, which starts with a key frame."""

    def __init__(self, archive: Archive, name: str, began: float, sources: Sequence[str]) -> None:
        self.began = began
        self._archive = archive
        self._last_time = -math.inf
        self._path = archive.new_segment(name, time.time() - (time.monotonic() - began), sources)
        try:
            self.file = PacketFile(self._path)
        except OSError:
            archive.writing.discard(self._path)
            raise

    def append(self, packet: Packet, arrived: float, dictionary: Dictionary) -> None:
        self._last_time = max(arrived - self.began, self._last_time + 1e-6)
        self.file.append(packet, self._last_time, dictionary)

    def close(self) -> None:
        with suppress(OSError):  # without its index the file is still whole
            self.file.close()
        self._archive.writing.discard(self._path)


class Recorder:
    """After any trouble, recording starts again in a new segment at the next key frame.

    Attributes:
        sources: The streams that this one is processed from.
    """

    def __init__(self, archive: Archive, name: str) -> None:
        self.sources: Sequence[str] = ()
        self._archive = archive
        self._name = name
        self._queue = queue.SimpleQueue[tuple[Packet, float, Dictionary] | None]()
        self._skipping = False
        self._segment: _Segment | None = None
        self._last_loss = -math.inf
        self._causes: set[str] = set()  # those that have been logged
        self._thread = threading.Thread(target=self._run, name="sparsecast-record", daemon=True)
        self._thread.start()

    def add(self, packet: Packet, arrived: float, dictionary: Dictionary) -> None:
        behind = self._queue.qsize() >= _QUEUED_PACKETS
        self._skipping = behind or (self._skipping and not packet.key)
        if self._skipping:
            self._lose(1, "the disk is too slow")
        else:
            self._queue.put((packet, arrived, dictionary))

    def close(self, wait: float = _FINISH_SECONDS) -> None:
        self._queue.put(None)
        self._thread.join(wait)

    def _lose(self, packets: int, cause: str | None) -> None:
        self._archive.count_lost(packets)
        now = time.monotonic()
        if now - self._last_loss > _RECOVERY_SECONDS:
            self._causes = set()
        self._last_loss = now
        if cause and cause not in self._causes:
            self._causes.add(cause)
            logger.warning("cannot record %s: %s; it resumes at a key frame", self._name, cause)

    def _run(self) -> None:
        while item := self._queue.get():
            self._check_segment()
            try:
                self._write(*item)
            except Exception as error:
                # An error's own text names the segment, and so would be new every time.
                reason = error.__context__ or error
                self._lose(1, getattr(reason, "strerror", None) or type(reason).__name__)
                self._end_segment()
        self._check_segment()
        self._end_segment()

    def _check_segment(self) -> None:
        """Writes to a file that has been deleted succeed, so nothing else would notice."""
        if self._segment and not self._segment.file.is_intact():
            self._lose(self._segment.file.frame_count, "its file was removed or changed")
            self._segment.file.abandon()
            self._end_segment()

    def _write(self, packet: Packet, arrived: float, dictionary: Dictionary) -> None:
        length = self._archive.settings.segment_seconds
        if packet.key and (not self._segment or arrived - self._segment.began >= length):
            self._end_segment()
            self._segment = _Segment(self._archive, self._name, arrived, self.sources)
        if self._segment:
            self._segment.append(packet, arrived, dictionary)
        else:
            self._lose(1, None)

    def _end_segment(self) -> None:
        if self._segment:
            self._segment.close()
        self._segment = None


@contextmanager
def recording(stream: Stream, archive: Archive) -> Iterator[Callable[[], None]]:
    """Records the full-size rendition. It gives what to call afterwards, off the event loop."""
    recorder = Recorder(archive, stream.name)

    def on_event(event: Event) -> None:
        if event is Change.VERSION:
            stream.set_demand(recorder, Demand(tracks=(stream.main_track,)))
        elif isinstance(event, NewPacket) and event.track == stream.main_track:
            entry = event.gop.entries[-1]
            dictionary = stream.dictionaries[event.gop.sequence.dictionary_id]
            recorder.sources = stream.sources
            recorder.add(entry.packet, entry.arrived, dictionary)

    stream.subscribe(on_event)
    on_event(Change.VERSION)
    try:
        yield recorder.close
    finally:
        stream.unsubscribe(on_event)
        stream.set_demand(recorder, None)
