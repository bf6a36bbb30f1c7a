"""The folder of recordings: its streams' folders, its segments' names, and its limits."""

import math
import os
import re
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from sparsecast_client.protocol import NAME_PATTERN

from ..settings import Settings

SEGMENT_NAME = re.compile(r"\d{8}T\d{6}\.\d{3}Z\.spc")

_SOURCES_FILE = "sources.txt"
# Windows takes these for devices, with any extension, and drops a name's last dots.
_NOT_A_WINDOWS_FOLDER = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|.*\.", re.IGNORECASE)
_SWEEP_SECONDS = 30.0  # between sweeps while no segment is started
_SWEEPING_SHARE = 0.05  # of the time; a week of ten cameras takes half a second to walk


class Segment(NamedTuple):
    file: str
    folder: str
    size: int
    modified: float

    @property
    def stream(self) -> str:
        return self.folder[1:-1] if self.folder.startswith("_") else self.folder


def _entries(folder: str | Path) -> Iterator[os.DirEntry[str]]:
    with suppress(OSError), os.scandir(folder) as entries:  # it may vanish, or be a file
        yield from entries


class Archive:
    """Any thread may use it."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self.folder = folder
        self.settings = settings
        self.writing: set[Path] = set()
        """The segments that are open, which are never deleted."""
        self.lost_packets = 0
        self._counting = threading.Lock()
        self._sweep_due = -math.inf
        self._rested = -math.inf  # no sweep starts before then

    def count_lost(self, packets: int) -> None:
        with self._counting:
            self.lost_packets += packets

    def folder_of(self, name: str) -> Path:
        """A name that Windows refuses stands between underscores, with which no name starts."""
        escaped = self.folder / f"_{name}_"
        refused = _NOT_A_WINDOWS_FOLDER.fullmatch(name)
        if refused and (sys.platform == "win32" or escaped.is_dir()):
            return escaped
        return self.folder / name

    def new_segment(self, name: str, timestamp: float, sources: Sequence[str]) -> Path:
        """Returns the path to write, which is in `writing`. Raises OSError."""
        folder = self.folder_of(name)
        folder.mkdir(parents=True, exist_ok=True)
        noted = self.sources_of(name)
        if new := [source for source in sources if source not in noted]:
            with (folder / _SOURCES_FILE).open("a") as file:
                file.writelines(f"{source}\n" for source in new)
        started = datetime.fromtimestamp(timestamp, UTC)
        path = folder / f"{started:%Y%m%dT%H%M%S}.{started.microsecond // 1000:03d}Z.spc"
        self.writing.add(path)
        self._sweep_due = -math.inf
        return path

    def sources_of(self, name: str) -> list[str]:
        """Returns the streams that its recordings were processed from, in any run."""
        try:
            words = (self.folder_of(name) / _SOURCES_FILE).read_text(errors="replace").split()
        except (FileNotFoundError, NotADirectoryError):
            return []
        return list(filter(NAME_PATTERN.fullmatch, words))

    def owners(self, name: str, others: Iterable[str]) -> set[str]:
        """Returns `name`, and those of `others` whose recordings are in the same folder.

        Many disks take DOOR and door for one name.
        """
        found = {name}
        for other in others:
            with suppress(OSError, ValueError):
                if self.folder_of(other).samefile(self.folder_of(name)):
                    found.add(other)
        return found

    def segments(self) -> list[Segment]:
        """Returns the segments, the oldest first. Other files are left alone."""
        found = []
        for folder in _entries(self.folder):
            for entry in _entries(folder.path):
                if SEGMENT_NAME.fullmatch(entry.name):
                    with suppress(OSError):
                        status = entry.stat()
                        found.append(
                            Segment(entry.name, folder.name, status.st_size, status.st_mtime)
                        )
        return sorted(found)

    def sweep_if_due(self) -> None:
        """Sweeps after a new segment, and now and then. A recorder must never wait for this."""
        began = time.monotonic()
        if began >= max(self._sweep_due, self._rested):
            self._sweep_due = began + _SWEEP_SECONDS
            self.sweep()
            self._rested = began + min((time.monotonic() - began) / _SWEEPING_SHARE, _SWEEP_SECONDS)

    def sweep(self) -> None:
        """Deletes the oldest finished segments that are beyond the limits."""
        if not (self.settings.keep_hours or self.settings.keep_gigabytes):
            return
        oldest = time.time() - 3600 * (self.settings.keep_hours or math.inf)
        max_bytes = 1e9 * (self.settings.keep_gigabytes or math.inf)
        segments = self.segments()
        total = sum(segment.size for segment in segments)
        for segment in segments:
            if segment.modified < oldest or total > max_bytes:
                path = self.folder / segment.folder / segment.file
                if path not in self.writing:
                    with suppress(OSError):
                        path.unlink()
                        total -= segment.size
