"""The folder of recordings: its segments' names, and its limits."""

import math
import re
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from ..settings import Settings

SEGMENT_NAME = re.compile(r"\d{8}T\d{6}\.\d{3}Z\.spc")
_SWEEP_SECONDS = 30.0  # between sweeps while no segment is started


class Segment(NamedTuple):
    path: Path
    size: int
    modified: float


class Archive:
    """Any thread may use it."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self.folder = folder
        self.settings = settings
        self.writing: set[Path] = set()
        """The segments that are open, which are never deleted."""
        self.lost_packets = 0
        self._counting = threading.Lock()
        self._sweeping = threading.Lock()
        self._swept = -math.inf

    def count_lost(self, packets: int) -> None:
        with self._counting:
            self.lost_packets += packets

    def path_for(self, name: str, timestamp: float) -> Path:
        started = datetime.fromtimestamp(timestamp, UTC)
        return (
            self.folder / name / f"{started:%Y%m%dT%H%M%S}.{started.microsecond // 1000:03d}Z.spc"
        )

    def owners(self, name: str) -> set[str]:
        """`name`, and each stream with tokens of its own whose recordings are in the same folder.

        Many disks take DOOR and door for one name, and Windows takes "door." for it too.
        """
        found = {name}
        for other in self.settings.streams:
            with suppress(OSError, ValueError):
                if (self.folder / other).samefile(self.folder / name):
                    found.add(other)
        return found

    def segments(self) -> list[Segment]:
        """The oldest first. Other files are left alone."""
        found = []
        with suppress(OSError):  # a folder may vanish during the walk
            for path in self.folder.glob("*/*.spc"):
                with suppress(OSError):
                    status = path.stat()
                    if SEGMENT_NAME.fullmatch(path.name):
                        found.append(Segment(path, status.st_size, status.st_mtime))
        return sorted(found, key=lambda segment: segment.path.name)

    def sweep_if_due(self) -> None:
        if time.monotonic() - self._swept > _SWEEP_SECONDS:
            self.sweep()

    def sweep(self) -> None:
        """Deletes the oldest finished segments that are beyond the limits."""
        if not (self.settings.keep_hours or self.settings.keep_gigabytes):
            return
        oldest = time.time() - 3600 * (self.settings.keep_hours or math.inf)
        most_bytes = 1e9 * (self.settings.keep_gigabytes or math.inf)
        with self._sweeping:
            self._swept = time.monotonic()
            segments = self.segments()
            total = sum(segment.size for segment in segments)
            for segment in segments:
                beyond = segment.modified < oldest or total > most_bytes
                if beyond and segment.path not in self.writing:
                    with suppress(OSError):
                        segment.path.unlink()
                        total -= segment.size
