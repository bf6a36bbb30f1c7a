"""Cuts records into chunks that can be played alone: a GOP, or seconds of sound without video."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..errors import DecodeError, MediaError
from ..files import records
from ..files.folders import segment_start
from ..files.records import Record
from ..files.spc_reader import SpcReader

_SOUND_SECONDS = 4.0
_NO_VIDEO_SECONDS = 6.0  # after so long a pause, an encoder goes on with a key frame
_PRELUDES = records.DICTIONARY, records.ARRAYS  # they belong to the frame after them


class ChunkSplitter:
    def __init__(self) -> None:
        self._start = -math.inf
        self._last_frame = -math.inf

    def starts_chunk(self, kind: int, seconds: float) -> bool:
        """Takes each record of a frame, of sound or of a label."""
        if kind in (records.KEY, records.PREDICTED):
            self._last_frame = seconds
        is_alone = kind == records.SOUND and seconds - self._last_frame > _NO_VIDEO_SECONDS
        if kind == records.KEY or (is_alone and seconds - self._start >= _SOUND_SECONDS):
            self._start = seconds
            return True
        return False


def chunks_of(stream: Iterable[Record]) -> Iterator[list[Record]]:
    splitter = ChunkSplitter()
    chunk: list[Record] = []
    preludes: list[Record] = []
    for record in stream:
        if record.kind in _PRELUDES:
            preludes.append(record)
            continue
        if splitter.starts_chunk(record.kind, record.seconds) and chunk:
            yield chunk
            chunk = []
        chunk += [*preludes, record]
        preludes = []
    if chunk:
        yield chunk


def chunks_in(paths: Iterable[Path], start: float) -> Iterator[list[Record]]:
    """Reads recorded files from a key frame that is not after `start`. Damage is stepped over."""
    for path in paths:
        began = segment_start(path.name)
        shift = round(began * 1e6)
        try:
            with SpcReader(path, quiet=True) as reader:
                found = reader.records_from(start - began)
                yield from chunks_of(r._replace(microseconds=r.microseconds + shift) for r in found)
        except (DecodeError, MediaError, OSError):
            continue


def from_time(chunks: Iterable[list[Record]], start: float) -> Iterator[list[Record]]:
    """Leaves out the chunks before the last one that has begun by `start`."""
    held = None
    for chunk in chunks:
        if chunk[0].seconds <= start:
            held = chunk
            continue
        if held:
            yield held
            held = None
        yield chunk
    if held:
        yield held
