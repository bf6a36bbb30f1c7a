"""What every writer shares: its file is new, and its frames have rising times."""

import os
from typing import Any, BinaryIO, Self

from ..errors import MediaError
from ..frame import Frame


def create(path: str | os.PathLike[str], overwrite: bool, buffering: int = -1) -> BinaryIO:
    try:
        return open(path, "wb", buffering) if overwrite else open(path, "xb", buffering)
    except FileExistsError:
        raise MediaError(
            f"{os.fspath(path)} exists; pass --overwrite, or overwrite=True, to replace it"
        ) from None
    except OSError as error:
        raise MediaError(f"cannot write {os.fspath(path)}: {error.strerror}") from None


def check_writable(path: str | os.PathLike[str], overwrite: bool) -> None:
    """Raises what `create` would, but leaves the path as it is until there is a frame to write."""
    if not (overwrite and os.path.lexists(path)):
        create(path, overwrite=False).close()
        os.remove(path)


class Writer:
    """Takes a Frame or an RGB array at a time. Frames with no timestamp follow at `fps`."""

    def __init__(self, fps: float) -> None:
        self.fps = fps
        self.frame_count = 0
        self._last: float | None = None
        self._shift = 0.0

    def write(self, frame: Frame | Any) -> None:
        frame = Frame.of(frame)
        following = 0.0 if self._last is None else self._last + 1 / self.fps
        time = following if frame.timestamp is None else frame.timestamp + self._shift
        if self._last is not None and time <= self._last:  # the source's clock was set back
            self._shift += following - time
            time = following
        self._write(frame.at(time), time)
        self._last = time
        self.frame_count += 1

    def _write(self, frame: Frame, time: float) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
