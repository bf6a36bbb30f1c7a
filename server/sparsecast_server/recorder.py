"""Writes live packets to disk as they are, on a thread that the stream never waits for."""

import logging
import queue
import re
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from sparsecast import Dictionary, Packet
from sparsecast.files.spc_writer import PacketFile

from .settings import Settings

SEGMENT_NAME = re.compile(r"\d{8}T\d{6}\.\d{3}Z\.spc")
_QUEUED_PACKETS = 300
_SWEEP_SECONDS = 30.0

logger = logging.getLogger("sparsecast")


class Segment(NamedTuple):
    path: Path
    size: int
    modified: float


def segments(folder: Path) -> list[Segment]:
    """The recordings under `folder`, the oldest first. Other files are left alone."""
    found = []
    for path in folder.glob("*/*.spc"):
        with suppress(OSError):
            if SEGMENT_NAME.fullmatch(path.name):
                found.append(Segment(path, (status := path.stat()).st_size, status.st_mtime))
    return sorted(found, key=lambda segment: segment.path.name)


class Archive:
    """The folder of recordings, kept within its limits."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self.folder, self.settings = folder, settings
        self.writing: set[Path] = set()
        self.lost_packets = 0
        self._lock, self._swept = threading.Lock(), -_SWEEP_SECONDS

    def sweep(self, always: bool = True) -> None:
        hours, gigabytes = self.settings.keep_hours, self.settings.keep_gigabytes
        if not (hours or gigabytes) or not (
            always or time.monotonic() - self._swept > _SWEEP_SECONDS
        ):
            return
        with self._lock:
            self._swept, found = time.monotonic(), segments(self.folder)
            total = sum(segment.size for segment in found)
            for segment in found:
                old = hours and time.time() - segment.modified > 3600 * hours
                if (
                    old or (gigabytes and total > 1e9 * gigabytes)
                ) and segment.path not in self.writing:
                    with suppress(OSError):
                        segment.path.unlink()
                        total -= segment.size


class Recorder:
    """After any trouble, recording starts again in a new segment at the next key frame."""

    def __init__(self, archive: Archive, name: str) -> None:
        self._archive, self._folder = archive, archive.folder / name
        self._queue = queue.SimpleQueue[tuple[Packet, float, Dictionary] | None]()
        self._skipping = self._failing = False
        self._file: PacketFile | None = None
        self._path, self._began, self._last = self._folder, 0.0, 0.0
        self._thread = threading.Thread(target=self._run, name="sparsecast-record", daemon=True)
        self._thread.start()

    def add(self, packet: Packet, arrived: float, dictionary: Dictionary) -> None:
        behind = self._queue.qsize() >= _QUEUED_PACKETS
        if behind and not self._skipping:
            logger.warning(
                "the disk is too slow; recording %s skips to a key frame", self._folder.name
            )
        self._skipping = behind or (self._skipping and not packet.key)
        if self._skipping:
            self._archive.lost_packets += 1
        else:
            self._queue.put((packet, arrived, dictionary))

    def close(self, wait: float) -> None:
        self._queue.put(None)
        self._thread.join(wait)

    def _run(self) -> None:
        while item := self._queue.get():
            try:
                self._write(*item)
            except OSError as error:
                if not self._failing:
                    logger.warning(
                        "cannot record %s: %s", self._folder.name, error.strerror or error
                    )
                self._failing = True
                self._archive.lost_packets += 1
                self._end_segment()
        self._end_segment()

    def _write(self, packet: Packet, arrived: float, dictionary: Dictionary) -> None:
        if packet.key and (
            not self._file or arrived - self._began >= self._archive.settings.segment_seconds
        ):
            self._end_segment()
            self._archive.sweep()
            self._folder.mkdir(parents=True, exist_ok=True)
            started = datetime.fromtimestamp(time.time() - (time.monotonic() - arrived), UTC)
            self._path = (
                self._folder / f"{started:%Y%m%dT%H%M%S}.{started.microsecond // 1000:03d}Z.spc"
            )
            self._archive.writing.add(self._path)
            self._file, self._began, self._last = PacketFile(self._path), arrived, -1e-6
        if not self._file:
            self._archive.lost_packets += 1
            return
        self._last = max(arrived - self._began, self._last + 1e-6)
        self._file.append(packet, self._last, dictionary)
        self._failing = False

    def _end_segment(self) -> None:
        if self._file:
            with suppress(OSError):
                self._file.close()
        self._archive.writing.discard(self._path)
        self._file = None
