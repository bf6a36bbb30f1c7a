"""The folder of recordings: its streams' folders, what its index knows, and its limits."""

import json
import math
import re
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sparsecast.files.folders import segment_name
from sparsecast.past.marks import Kind, Mark
from sparsecast_client.protocol import NAME_PATTERN

from ..settings import Settings
from .indexer import Indexer

_SOURCES_FILE = "sources.txt"
# Windows takes these for devices, with any extension, and drops a name's last dots.
_NOT_A_WINDOWS_FOLDER = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|.*\.", re.IGNORECASE)
_SWEEP_SECONDS = 30.0  # between sweeps while no segment is started
_LISTING_SECONDS = 2.0  # between looks at the folders, unless a request makes one
_CATCH_UP_SECONDS = 0.3  # that a request may spend on files that have yet to be read
_PAGE = 1000


class Segment(NamedTuple):
    file: str
    folder: str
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
        self._sweep_due = -math.inf
        self._indexer = Indexer(folder, settings.segment_seconds)
        self._select = self._indexer.index.select
        self._folders: list[str] = []
        self._listing_due = -math.inf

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
        path = folder / segment_name(timestamp)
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

    def streams(self) -> dict[str, str]:
        """Returns each folder's stream, and brings the index's list of files up to date."""
        self._folders = self._indexer.folders()
        return {name: name[1:-1] if name.startswith("_") else name for name in self._folders}

    def segments(self, folders: Sequence[str], limit: int = -1, offset: int = 0) -> list[Segment]:
        """Returns those in the folders, the newest first. Other files are left alone."""
        sql = """SELECT file, folder, size, modified FROM segments INDEXED BY by_age
            WHERE folder IN (SELECT value FROM json_each(?))
            ORDER BY file DESC, folder DESC LIMIT ? OFFSET ?"""
        return [Segment(*row) for row in self._select(sql, json.dumps(folders), limit, offset)]

    def totals(self, folder: str) -> tuple[int, int]:
        """Returns a folder's files and bytes."""
        sql = "SELECT count(*), coalesce(sum(size), 0) FROM segments WHERE folder = ?"
        files, size = next(iter(self._select(sql, folder)), (0, 0))
        return files, size

    def _listed(self, name: str) -> str:
        folder = self.folder_of(name).name
        self._indexer.list_files(folder)
        return folder

    def catch_up(self, name: str) -> bool:
        """Call it before asking for a stream's marks. Returns whether they are all known."""
        folder = self._listed(name)
        self._indexer.scan(folder, time.monotonic() + _CATCH_UP_SECONDS)
        return len(self._indexer.unscanned(folder, 2)) < 2  # one may be growing

    def _first_file(self, folder: str, start: float) -> str:
        """Returns the name of the last one that had begun by then, or an empty one."""
        sql = "SELECT file FROM segments WHERE folder = ? AND file <= ? ORDER BY file DESC LIMIT 1"
        found = self._select(sql, folder, segment_name(max(start, 0)))
        return str(found[0][0]) if found else ""

    def paths_from(self, name: str, start: float) -> Iterator[Path]:
        """Yields a stream's files, from the one that was being written then."""
        folder = self._listed(name)
        first = self._first_file(folder, start)
        sql = "SELECT file FROM segments WHERE folder = ? AND file >= ? ORDER BY file LIMIT ?"
        while files := self._select(sql, folder, first, _PAGE):
            yield from (self.folder / folder / file for (file,) in files)
            first = f"{files[-1][0]}+"

    def extent(self, name: str) -> tuple[float, float] | None:
        """Returns when a stream's recordings start and end."""
        sql = """SELECT start, end FROM marks INDEXED BY by_label
            WHERE folder = ? AND kind = ? AND label = '' ORDER BY start {} LIMIT 1"""
        key = self.folder_of(name).name, Kind.CONTENT
        first, last = (self._select(sql.format(order), *key) for order in ("ASC", "DESC"))
        return (first[0][0], last[0][1]) if first and last else None

    def marks(self, name: str, start: float, end: float, resolution: float) -> list[Mark]:
        """Those that start within the same `resolution` seconds come as one."""
        folder = self.folder_of(name).name
        sql = """SELECT kind, label, min(start), max(end) FROM marks
            WHERE folder = ? AND file BETWEEN ? AND ? AND end >= ? AND start <= ?
            GROUP BY kind, label, CAST(start / ? AS INTEGER)"""
        files = self._first_file(folder, start), segment_name(max(end, 0))
        return [Mark(*row) for row in self._select(sql, folder, *files, start, end, resolution)]

    def search(self, name: str, label: str, start: float, end: float) -> list[Mark]:
        sql = """SELECT kind, label, start, end FROM marks INDEXED BY by_label
            WHERE folder = ? AND kind = ? AND label = ? AND end >= ? AND start <= ?"""
        key = self.folder_of(name).name, Kind.LABEL, label
        return [Mark(*row) for row in self._select(sql, *key, start, end)]

    def maintain(self, seconds: float) -> None:
        """Sweeps when that is due, and indexes for about so long. No recorder waits for this."""
        began = time.monotonic()
        if began >= self._sweep_due:
            self._sweep_due = began + _SWEEP_SECONDS
            self.sweep()
        if began >= self._listing_due:
            self._listing_due = began + _LISTING_SECONDS
            self.streams()
        self._folders = self._folders[1:] + self._folders[:1]  # so that each has its turn
        for folder in self._folders:
            self._indexer.scan(folder, began + seconds)

    def _delete(self, segments: list[Segment]) -> None:
        deleted = defaultdict[str, list[str]](list)
        for segment in segments:
            path = self.folder / segment.folder / segment.file
            if path not in self.writing:
                with suppress(OSError):
                    path.unlink()
                    deleted[segment.folder].append(segment.file)
        for folder, files in deleted.items():
            self._indexer.forget(folder, files)

    def sweep(self) -> None:
        """Deletes the oldest finished segments that are beyond the limits."""
        if not (self.settings.keep_hours or self.settings.keep_gigabytes):
            return
        self.streams()
        oldest = time.time() - 3600 * (self.settings.keep_hours or math.inf)
        max_bytes = 1e9 * (self.settings.keep_gigabytes or math.inf)
        sql = """SELECT file, folder, size, modified FROM (
            SELECT *, sum(size) OVER (ORDER BY file DESC, folder DESC) AS with_newer FROM segments
        ) WHERE modified < ? OR with_newer > ?"""
        self._delete([Segment(*row) for row in self._select(sql, oldest, max_bytes)])
