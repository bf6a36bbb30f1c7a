"""The files in a folder, as its owner sees them."""

import os
import re
from pathlib import Path

IMAGES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp"}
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
