"""The index of recordings, in SQLite. It can be made again, so any fault starts it afresh."""

import logging
import sqlite3
import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

_VERSION = 1
_SCHEMA = f"""
PRAGMA synchronous = OFF;
CREATE TABLE IF NOT EXISTS segments (
    folder TEXT, file TEXT, size INTEGER, modified REAL, scanned INTEGER,
    PRIMARY KEY (folder, file)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_age ON segments (file, folder);
CREATE INDEX IF NOT EXISTS unscanned ON segments (folder, file) WHERE scanned < size;
CREATE TABLE IF NOT EXISTS marks (
    folder TEXT, file TEXT, kind TEXT, label TEXT, start REAL, end REAL,
    PRIMARY KEY (folder, file, kind, label, start)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_label ON marks (folder, kind, label, start, end);
PRAGMA user_version = {_VERSION};
"""
_IN_MEMORY = ":memory:"

Statement = tuple[str, Iterable[Sequence[Any]]]
"""SQL, and the parameters of each time that it is run."""

logger = logging.getLogger("sparsecast")


class Index:
    """Any thread may use it, and no call fails.

    Attributes:
        generation: Goes up whenever it may have lost its content.
    """

    def __init__(self, path: Path) -> None:
        self.generation = 0
        self._path: Path | None = path  # None once it is kept in memory
        self._database: sqlite3.Connection | None = None
        self._lock = threading.Lock()

    def _connect(self) -> sqlite3.Connection:
        if self._database and self._path and not self._path.exists():
            self._close()
        if not self._database:
            self._database = sqlite3.connect(self._path or _IN_MEMORY, check_same_thread=False)
            if self._database.execute("PRAGMA user_version").fetchone()[0] not in (0, _VERSION):
                raise sqlite3.DatabaseError("it is of another version")
            self._database.executescript(_SCHEMA)
        return self._database

    def _close(self) -> None:
        if self._database:
            self._database.close()
        self._database = None
        self.generation += 1

    def _recover(self, error: Exception, is_repeat: bool) -> None:
        """A damaged file is replaced. If a new one fails too, as on a full disk, memory serves."""
        self._close()
        for suffix in ("", "-journal") if self._path else ():
            with suppress(OSError):
                Path(f"{self._path}{suffix}").unlink()
        if is_repeat or getattr(error, "sqlite_errorname", "").startswith(
            ("SQLITE_FULL", "SQLITE_IOERR")
        ):
            self._path = None
        place = "again" if self._path else "in memory"
        logger.warning("the index of recordings is being made %s: %s", place, error)

    def _run(
        self, statements: Sequence[Statement], query: tuple[str, Sequence[Any]] | None
    ) -> list[Any]:
        with self._lock:
            for is_repeat in (False, True, True):
                try:
                    with self._connect() as database:
                        for sql, rows in statements:
                            database.executemany(sql, rows)
                        return database.execute(*query).fetchall() if query else []
                except (sqlite3.Error, UnicodeError) as error:
                    self._recover(error, is_repeat)
        return []

    def select(self, sql: str, *parameters: Any) -> list[Any]:
        return self._run((), (sql, parameters))

    def change(self, *statements: Statement) -> None:
        """Runs them as one transaction."""
        self._run(statements, None)
