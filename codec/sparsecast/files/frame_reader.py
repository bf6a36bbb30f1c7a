"""What every reader is: an iterator of frames, and a context manager that closes it."""

from collections.abc import Iterator
from typing import Self

from ..frame import Frame


class FrameReader:
    _frames: Iterator[Frame]

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Frame:
        return next(self._frames)

    def close(self) -> None:
        self._frames = iter(())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
