"""Reading and writing video files. PyAV is imported only for formats other than .spc."""

import builtins
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from ..arguments import number
from ..errors import MediaError
from ..urls import is_url, public_name
from . import records
from .output import Timing, Writer
from .spc_reader import SpcReader
from .spc_writer import SpcWriter

if TYPE_CHECKING:
    from .media_reader import MediaReader

FilePath = str | os.PathLike[str]


def is_spc(path: FilePath) -> bool:
    if Path(path).suffix.lower() == ".spc":
        return True
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with builtins.open(path, "rb") as file:
        return file.read(len(records.MAGIC)) == records.MAGIC


@overload
def open(path: FilePath, mode: Literal["r"] = "r", **options: Any) -> "SpcReader | MediaReader": ...
@overload
def open(path: FilePath, mode: Literal["w"], **options: Any) -> Writer: ...
def open(path: FilePath, mode: str = "r", **options: Any) -> "SpcReader | MediaReader | Writer":
    """Opens a video file. The result is a context manager.

    Reading gives an iterator of frames, from a .spc file, anything PyAV reads, a folder of
    images, or "-" for standard input. Its `warnings` are also logged, unless `quiet`. A .spc
    reader can `seek`, and takes Decoder's `backend` and `threads`.

    Writing gives an object with `write(frame)`. The extension picks .spc, .y4m, .mp4, .mkv or
    .png; "-" is y4m on standard output. It takes `fps`, `overwrite` and `real_time`, and for
    .spc any argument of Encoder.

    Raises:
        MediaError: The file cannot be read, or exists and may not be replaced.
        DecodeError: A .spc file is not one, or is from a newer version.
    """
    name = public_name(os.fspath(path))
    if mode == "r" and (is_url(name) or name != os.fspath(path)):
        raise MediaError(
            f"cannot open {name}: it is not a file; `sparsecast publish` and `serve --source` "
            "take URLs such as rtsp://user:password@camera/live"
        )
    if mode == "r":
        if is_spc(path):
            return SpcReader(path, **options)
        from .media_reader import MediaReader

        return MediaReader(path, **options)
    if mode != "w":
        raise ValueError(f'mode must be "r" or "w", not {mode!r}')
    fps = number("fps", options.pop("fps"), 0.01, 1000) if "fps" in options else None
    timing = Timing(fps, options.pop("real_time", False))
    overwrite = options.pop("overwrite", False)
    suffix = ".y4m" if os.fspath(path) == "-" else Path(path).suffix.lower()
    if suffix == ".spc":
        return SpcWriter(path, timing, overwrite, **options)
    from .media_writer import WRITERS

    if suffix not in WRITERS:
        raise MediaError(
            f"cannot write {os.fspath(path)}: end its name in .spc, {', '.join(WRITERS)}"
        )
    return WRITERS[suffix](Path(path), timing, overwrite, **options)
