"""Reading and writing video files. PyAV is imported only for formats other than .spc."""

import builtins
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

from ..arguments import number
from ..errors import MediaError
from ..urls import is_url, public_name
from . import records
from .folders import images_in, segments_in
from .output import Timing, Writer
from .spc_reader import SpcReader
from .spc_writer import SpcWriter

if TYPE_CHECKING:
    from ..past.folder_reader import FolderReader
    from .media_reader import MediaReader

FilePath = str | os.PathLike[str]
Reader: TypeAlias = "SpcReader | MediaReader | FolderReader"


def is_spc(path: FilePath) -> bool:
    if Path(path).suffix.lower() == ".spc":
        return True
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with builtins.open(path, "rb") as file:
        return file.read(len(records.MAGIC)) == records.MAGIC


@overload
def open(path: FilePath, mode: Literal["r"] = "r", **options: Any) -> Reader: ...
@overload
def open(path: FilePath, mode: Literal["w"], **options: Any) -> Writer: ...
def open(path: FilePath, mode: str = "r", **options: Any) -> "Reader | Writer":
    """Opens a video file. The result is a context manager.

    Reading gives an iterator of frames, from a .spc file, anything PyAV reads, a folder of
    images or of one stream's recordings, or "-" for standard input. Its `warnings` are also logged,
    unless `quiet`. A .spc reader can `seek`, and takes Decoder's `backend` and `threads`.

    Writing gives an object with `write(frame)`. The extension picks .spc, .y4m, .mp4, .mkv or
    .png; "-" is y4m on standard output. It takes `fps`, `overwrite`, `real_time` and `audio`, and
    for .spc any argument of Encoder.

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
        if os.path.isdir(path) and not images_in(path) and segments_in(path):
            from ..past.folder_reader import FolderReader

            return FolderReader(path, **options)
        from .media_reader import MediaReader

        return MediaReader(path, **options)
    if mode != "w":
        raise ValueError(f'mode must be "r" or "w", not {mode!r}')
    fps = number("fps", options.pop("fps"), 0.01, 1000) if "fps" in options else None
    timing = Timing(fps, options.pop("real_time", False), options.pop("audio", False))
    overwrite = options.pop("overwrite", False)
    suffix = ".y4m" if os.fspath(path) == "-" else Path(path).suffix.lower()
    if timing.has_audio and suffix not in (".spc", ".mp4", ".mkv"):
        raise MediaError(f"cannot write sound to {os.fspath(path)}: use .spc, .mp4 or .mkv")
    if suffix == ".spc":
        return SpcWriter(path, timing, overwrite, **options)
    from .media_writer import WRITERS

    if suffix not in WRITERS:
        raise MediaError(
            f"cannot write {os.fspath(path)}: end its name in .spc, {', '.join(WRITERS)}"
        )
    return WRITERS[suffix](Path(path), timing, overwrite, **options)
