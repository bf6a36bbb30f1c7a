"""Writes live packets to disk as they are, on a thread that the stream never waits for."""

import logging
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

from sparsecast import Dictionary, Packet
from sparsecast.files import records
from sparsecast.files.spc_writer import PacketFile

from .archive import Archive
from .items import Item
from .trigger import Trigger

_QUEUED_PACKETS = 300  # ten seconds at 30 fps
_EARLY_LABELS = 16
_RECOVERY_SECONDS = 30.0  # without a loss, after which the next one is logged again
_FINISH_SECONDS = 2.0

logger = logging.getLogger("sparsecast")


class _Segment:
    """One open file, which starts with a chunk."""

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

    def append(self, item: Item) -> None:
        seconds = item.arrived - self.began
        if isinstance(item.content, bytes):
            version = self._archive.settings.format_version
            self.file.append_record(item.kind, item.content, max(seconds, 0), version)
        elif item.dictionary:
            self._last_time = max(seconds, self._last_time + 1e-6)
            self.file.append(item.content, self._last_time, item.dictionary)

    def close(self) -> None:
        with suppress(OSError):  # without its index the file is still whole
            self.file.close()
        self._archive.writing.discard(self._path)


class Recorder:
    """After any trouble, recording starts again in a new segment at the next key frame."""

    def __init__(self, archive: Archive, name: str) -> None:
        self._archive = archive
        self._name = name
        self._queue = queue.SimpleQueue[Item | None]()
        is_continuous = archive.settings.record_when == "always"
        self._trigger = None if is_continuous else Trigger(archive.settings)
        self._early_labels = deque[Item](maxlen=_EARLY_LABELS)  # that came while no file was open
        self._skipping = False
        self._segment: _Segment | None = None
        self._last_loss = -math.inf
        self._causes: set[str] = set()  # those that have been logged
        self._thread = threading.Thread(target=self._run, name="sparsecast-record", daemon=True)
        self._thread.start()

    def add(self, packet: Packet, arrived: float, dictionary: Dictionary) -> None:
        self.put(Item.of(packet, arrived, dictionary))

    def put(self, item: Item) -> None:
        is_frame = isinstance(item.content, Packet)
        behind = self._queue.qsize() >= _QUEUED_PACKETS
        if is_frame:
            self._skipping = behind or (self._skipping and not item.starts_chunk)
        if behind or (is_frame and self._skipping):
            self._lose(1, "the disk is too slow")
        else:
            self._queue.put(item)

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
            has_ended, admitted = self._trigger.admit(item) if self._trigger else (False, [item])
            if has_ended:
                self._end_segment()
            for each in admitted:
                self._try_to_write(each)
        self._check_segment()
        self._end_segment()

    def _try_to_write(self, item: Item) -> None:
        self._check_segment()
        try:
            self._write(item)
        except Exception as error:
            # An error's own text names the segment, and so would be new every time.
            reason = error.__context__ or error
            self._lose(1, getattr(reason, "strerror", None) or type(reason).__name__)
            self._end_segment()

    def _check_segment(self) -> None:
        """Writes to a file that has been deleted succeed, so nothing else would notice."""
        if self._segment and not self._segment.file.is_intact():
            self._lose(self._segment.file.frame_count, "its file was removed or changed")
            self._segment.file.abandon()
            self._end_segment()

    def _write(self, item: Item) -> None:
        length = self._archive.settings.segment_seconds
        if item.starts_chunk and (
            not self._segment or item.arrived - self._segment.began >= length
        ):
            self._end_segment()
            self._segment = _Segment(self._archive, self._name, item.arrived, item.sources)
        if self._segment:
            self._segment.append(item)
            while self._early_labels:
                self._segment.append(self._early_labels.popleft())
        elif item.kind == records.LABEL:
            self._early_labels.append(item)
        elif isinstance(item.content, Packet):
            self._lose(1, None)

    def _end_segment(self) -> None:
        if self._segment:
            self._segment.close()
        self._segment = None
