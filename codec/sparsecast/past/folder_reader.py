"""Reads a stream's folder of recordings as one video."""

import logging
import math
import os
from bisect import bisect_right
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from itertools import dropwhile, pairwise
from pathlib import Path

from ..decoder import Decoder
from ..errors import MediaError
from ..files import records
from ..files.folders import segment_start, segments_in
from ..files.frame_reader import FrameReader
from ..files.output import DEFAULT_FPS
from ..files.records import Record
from ..frame import Frame
from ..sound import AudioChunk
from .chunks import chunks_in, from_time
from .replay import frames_of, sound_of

_FRAME_KINDS = records.KEY, records.PREDICTED

logger = logging.getLogger("sparsecast")


def _frame_times(chunk: list[Record]) -> list[float]:
    return [record.seconds for record in chunk if record.kind in _FRAME_KINDS]


def _first_timestamp(chunk: list[Record]) -> float | None:
    key = next((record for record in chunk if record.kind == records.KEY), None)
    if not key:
        return None
    timestamp = records.key_timestamp(key)
    return key.seconds if timestamp is None else timestamp


class FolderReader(FrameReader):
    """Iterates over frames with the publisher's timestamps, and the times when they `arrived`.

    Attributes:
        frame_count: None, since only reading every file would tell.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        backend: str = "auto",
        threads: int = 1,
        quiet: bool = False,
        audio: bool = False,
    ) -> None:
        """`audio` is taken as other readers take it, and changes nothing."""
        self.frame_count: int | None = None
        self.warnings: list[str] = []
        self._folder = Path(path)
        self._quiet = quiet
        self._names = segments_in(path) if self._folder.is_dir() else []
        if not self._names:
            raise MediaError(f"{self._folder} is not the folder of a stream's recordings")
        self._decoder = Decoder(backend, threads)
        self._start = -math.inf
        self._frames = self._decode(-math.inf)

    def chunks(self, start: float) -> Iterator[list[Record]]:
        """Yields them from the one that was playing at that Unix time."""
        first = max(bisect_right(self._names, start, key=segment_start) - 1, 0)
        return from_time(
            chunks_in((self._folder / name for name in self._names[first:]), start), start
        )

    def _decode(self, start: float) -> Iterator[Frame]:
        for chunk in self.chunks(start):
            lost = len(_frame_times(chunk))
            for frame in frames_of(chunk, self._decoder):
                lost -= 1
                if (frame.arrived or 0) >= start:
                    yield frame
            if lost:
                self._warn(f"{lost} frames after {chunk[0].seconds:.3f} are lost to damage")

    def _warn(self, message: str) -> None:
        self.warnings.append(message)
        if not self._quiet:
            logger.warning("%s: %s", self._folder, message)

    @cached_property
    def fps(self) -> float:
        """Is that at the start."""
        times = next(filter(None, map(_frame_times, self.chunks(-math.inf))), [0.0])
        seconds = times[-1] - times[0]
        return min(max((len(times) - 1) / seconds, 0.01), 1000) if seconds > 0 else DEFAULT_FPS

    @cached_property
    def _file_starts(self) -> list[tuple[float, float]]:
        """Each file's first timestamp, and its first arrival."""
        starts = []
        for name in self._names:
            timestamps = map(_first_timestamp, chunks_in([self._folder / name], -math.inf))
            if (first := next((t for t in timestamps if t is not None), None)) is not None:
                starts.append((first, segment_start(name)))
        return starts

    def _key_before(self, timestamp: float) -> float:
        """Returns the arrival of a key frame after which that timestamp is first reached."""
        pairs = pairwise([*self._file_starts, (math.inf, math.inf)])
        passed = (own[1] for own, following in pairs if not own[0] < following[0] <= timestamp)
        start = next(passed, -math.inf)
        latest = -math.inf
        for chunk in self.chunks(start):
            if (first := _first_timestamp(chunk)) is None:
                continue
            if not latest <= first <= timestamp:  # it is past, or the clock has started again
                break
            latest = first
            start = chunk[0].seconds
        return start

    def seek(
        self, seconds: float | None = None, *, arrived: float | datetime | None = None
    ) -> None:
        """Makes the next frame the first at or after a timestamp, or a time of arrival."""
        if (seconds is None) == (arrived is None):
            raise ValueError("pass either seconds or arrived")
        if arrived is not None:
            self._start = arrived.timestamp() if isinstance(arrived, datetime) else arrived
            self._frames = self._decode(self._start)
        elif seconds is not None:
            target = round(seconds, 6)
            self._start = self._key_before(target)
            self._frames = dropwhile(
                lambda f: (f.timestamp or 0) < target, self._decode(self._start)
            )

    def audio(self) -> Iterator[AudioChunk]:
        """Yields the sound on the frames' clock, from the start or from about the last `seek`."""
        return sound_of(self.chunks(self._start), self._start)
