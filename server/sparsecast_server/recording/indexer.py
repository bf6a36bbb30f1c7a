"""Keeps the index true to the files: it lists them at once, and reads their marks in time."""

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from sparsecast.files import records
from sparsecast.files.folders import SEGMENT_NAME, segment_start
from sparsecast.past.marks import Kind, Mark, Marker
from sparsecast_client.protocol import NAME_PATTERN

from .index import Index, Statement

INDEX_NAME = ".index.sqlite"

_RECHECK_SECONDS = 600  # between looks at every file, for one that has been changed by hand
_CLOCK_STEP = 2.0  # seconds, of the coarsest file systems' times
_NEWEST_FILES = 2  # of a folder, which may be growing
_BATCH = 200  # files in one transaction


@dataclass
class _Scan:
    marker: Marker = field(default_factory=Marker)
    offset: int = records.START


@dataclass
class _Listing:
    checked: float
    """When every file was looked at, by `time.monotonic`."""
    modified: float | None = None
    """The folder's time then. It is None while a change may yet come under the same time."""


def _entries(folder: Path) -> Iterator[os.DirEntry[str]]:
    with suppress(OSError), os.scandir(folder) as entries:  # it may vanish, or be a file
        yield from entries


def _mark_statements(folder: str, marks_by_file: dict[str, list[Mark]]) -> list[Statement]:
    rows = [(folder, file, *mark) for file, marks in marks_by_file.items() for mark in marks]
    return [
        ("DELETE FROM marks WHERE folder = ? AND file = ?", [(folder, f) for f in marks_by_file]),
        ("INSERT OR REPLACE INTO marks VALUES (?, ?, ?, ?, ?, ?)", rows),
    ]


class Indexer:
    """Any thread may use it."""

    def __init__(self, root: Path, segment_seconds: float) -> None:
        self.index = Index(root / INDEX_NAME)
        self._root = root
        self._segment_seconds = segment_seconds
        self._listings: dict[str, _Listing] = {}
        self._generation = 0
        self._scans: dict[tuple[str, str], _Scan] = {}  # of the files that have more to read
        self._listing = threading.Lock()
        self._scanning = threading.Lock()

    def folders(self) -> list[str]:
        """Brings every folder's list up to date, and returns their names."""
        names = [entry.name for entry in _entries(self._root) if entry.is_dir()]
        names = [name for name in names if NAME_PATTERN.fullmatch(name.strip("_"))]
        known = list(self._listings)
        if not known:
            known = [name for (name,) in self.index.select("SELECT DISTINCT folder FROM segments")]
        for name in {*names, *known}:
            self.list_files(name)
        return sorted(names)

    def list_files(self, folder: str) -> None:
        """Costs a few system calls, unless the folder has changed."""
        with self._listing:
            newest = self._known(folder, _NEWEST_FILES)  # which also finds out a lost index
            if self._generation != self.index.generation:
                self._generation = self.index.generation
                self._listings.clear()
            try:
                modified = os.stat(self._root / folder).st_mtime
            except OSError:
                self.forget(folder, list(self._known(folder)))
                self._listings.pop(folder, None)
                return
            last = self._listings.get(folder, _Listing(-math.inf))
            is_thorough = time.monotonic() - last.checked > _RECHECK_SECONDS
            if is_thorough or modified != last.modified:
                known = self._known(folder)
                names = {
                    e.name for e in _entries(self._root / folder) if SEGMENT_NAME.fullmatch(e.name)
                }
                self.forget(folder, list(known.keys() - names))
                self._check(
                    folder, names if is_thorough else names - known.keys() | newest.keys(), known
                )
            else:
                self._check(folder, set(newest), newest)
            is_settled = abs(time.time() - modified) > _CLOCK_STEP
            checked = time.monotonic() if is_thorough else last.checked
            self._listings[folder] = _Listing(checked, modified if is_settled else None)

    def _known(self, folder: str, count: int = -1) -> dict[str, tuple[int, float]]:
        sql = (
            "SELECT file, size, modified FROM segments WHERE folder = ? ORDER BY file DESC LIMIT ?"
        )
        return {file: (size, at) for file, size, at in self.index.select(sql, folder, count)}

    def _check(self, folder: str, files: set[str], known: dict[str, tuple[int, float]]) -> None:
        """Until a new file has been read, it is taken to be of the usual length."""
        rows = []
        guesses = {}
        for file in files:
            with suppress(OSError):
                status = os.stat(f"{self._root}/{folder}/{file}")
                if known.get(file) != (status.st_size, status.st_mtime):
                    rows.append((folder, file, status.st_size, status.st_mtime))
                if file not in known and status.st_size:
                    start = segment_start(file)
                    end = min(start + self._segment_seconds, max(status.st_mtime, start))
                    guesses[file] = [Mark(Kind.CONTENT, "", start, end)]
        if rows:
            insert = "INSERT OR REPLACE INTO segments VALUES (?, ?, ?, ?, 0)"
            self.index.change((insert, rows), *_mark_statements(folder, guesses))

    def forget(self, folder: str, files: list[str]) -> None:
        keys = [(folder, file) for file in files]
        if keys:
            where = "WHERE folder = ? AND file = ?"
            self.index.change(
                (f"DELETE FROM segments {where}", keys), (f"DELETE FROM marks {where}", keys)
            )

    def unscanned(self, folder: str, count: int = _BATCH) -> list[tuple[str, int]]:
        """Returns the names and sizes of the files that have yet to be read, the newest first."""
        sql = """SELECT file, size FROM segments INDEXED BY unscanned
            WHERE folder = ? AND scanned < size ORDER BY file DESC LIMIT ?"""
        return self.index.select(sql, folder, count)

    def scan(self, folder: str, deadline: float) -> None:
        """Reads files for their marks until that time, by `time.monotonic`."""
        if not self._scanning.acquire(timeout=max(deadline - time.monotonic(), 0)):
            return
        try:
            done: set[str] = set()
            while time.monotonic() < deadline:
                files = [pair for pair in self.unscanned(folder) if pair[0] not in done]
                if not files:
                    return
                done |= self._scan_batch(folder, files, deadline)
        finally:
            self._scanning.release()

    def _scan_batch(self, folder: str, files: list[tuple[str, int]], deadline: float) -> set[str]:
        marks = {}
        progress = []
        for file, size in files:
            scan = self._scans.pop((folder, file), None)
            scan = scan if scan and scan.offset <= size else _Scan()
            is_whole = self._read(self._root / folder / file, scan, deadline)
            marks[file] = scan.marker.marks
            progress.append((size if is_whole else min(scan.offset, size - 1), folder, file))
            if not is_whole or file in self._known(folder, 1):
                self._keep_scan(folder, file, scan)
            if time.monotonic() > deadline:
                break
        update = "UPDATE segments SET scanned = ? WHERE folder = ? AND file = ?"
        self.index.change((update, progress), *_mark_statements(folder, marks))
        return set(marks)

    def _keep_scan(self, folder: str, file: str, scan: _Scan) -> None:
        """A folder keeps two: that of its growing file, and one that was cut short."""
        self._scans[folder, file] = scan
        for key in [key for key in self._scans if key[0] == folder][:-_NEWEST_FILES]:
            del self._scans[key]

    @staticmethod
    def _read(path: Path, scan: _Scan, deadline: float) -> bool:
        """Returns whether it has come to the end."""
        shift = round(1e6 * segment_start(path.name))
        with suppress(OSError), path.open("rb") as file:
            for record in records.read_records(file, scan.offset):
                scan.marker.add(record._replace(microseconds=record.microseconds + shift))
                scan.offset = record.offset + records.HEADER_SIZE + len(record.payload)
                if time.monotonic() > deadline:
                    return False
        return True
