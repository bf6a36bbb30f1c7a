"""The files in a folder, as its owner sees them."""

import os
import re
from datetime import UTC, datetime
from pathlib import Path

IMAGES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
SEGMENT_NAME = re.compile(r"\d{8}T\d{6}\.\d{3}Z\.spc")
"""Of a recorded file. It is the time at which its first packet arrived."""

_SYSTEM_NAMES = {"__macosx", "@eadir", "desktop.ini", "thumbs.db"}


def _is_hidden(path: Path) -> bool:
    """Returns whether an operating system left it there, as macOS does with `._0.jpg`."""
    return path.name.startswith(".") or path.name.lower() in _SYSTEM_NAMES


def files_under(folder: str | os.PathLike[str]) -> list[Path]:
    """Returns the files at any depth, sorted, without any that are hidden or in hidden folders."""
    found = []
    for path in sorted(Path(folder).iterdir()):
        if _is_hidden(path):
            continue
        if path.is_file():
            found.append(path)
        elif path.is_dir() and not path.is_symlink():
            found += files_under(path)
    return found


def _natural_order(path: Path) -> list[tuple[int, str]]:
    return [(int(digits or 0), text) for text, digits in re.findall(r"(\D*)(\d*)", path.name)]


def images_in(folder: str | os.PathLike[str]) -> list[Path]:
    """Returns the images in natural order, so that 10.png follows 9.png."""
    visible = (path for path in Path(folder).iterdir() if not _is_hidden(path))
    images = (path for path in visible if path.suffix.lower() in IMAGES and path.is_file())
    return sorted(images, key=_natural_order)


def segment_name(start: float) -> str:
    started = datetime.fromtimestamp(start, UTC)
    return f"{started:%Y%m%dT%H%M%S}.{started.microsecond // 1000:03d}Z.spc"


def segment_start(name: str) -> float:
    """Returns Unix time, which is 0 for a date that there never was."""
    try:
        return datetime.fromisoformat(name.removesuffix(".spc")).timestamp()
    except ValueError:
        return 0.0


def segments_in(folder: str | os.PathLike[str]) -> list[str]:
    """Returns the names of the recorded files, the oldest first."""
    return sorted(filter(SEGMENT_NAME.fullmatch, os.listdir(folder)))
