"""Keeps the custom dictionaries that servers have sent, so that each is sent once."""

import os
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from sparsecast import Dictionary, DictionaryError

_KEPT = 32


def _folder() -> Path:
    return user_cache_path("sparsecast") / "dictionaries"


def cached() -> list[Dictionary]:
    """Returns the most recent ones. Older and damaged files are removed."""
    found: list[Dictionary] = []
    with suppress(OSError):
        paths = sorted(_folder().glob("*.spd"), key=lambda path: -path.stat().st_mtime)
        for path in paths:
            with suppress(DictionaryError):
                if len(found) < _KEPT:
                    found.append(Dictionary.load(path))
                    continue
            path.unlink()
    return found


def remember(dictionary: Dictionary) -> None:
    """Does nothing where there is no writable cache folder."""
    with suppress(OSError):
        _folder().mkdir(parents=True, exist_ok=True)
        partial = _folder() / f"{dictionary.id}.{os.getpid()}"
        partial.write_bytes(bytes(dictionary))
        partial.replace(partial.with_suffix(".spd"))
