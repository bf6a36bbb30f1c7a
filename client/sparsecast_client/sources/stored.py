"""A file or a folder of images, played round and round."""

import itertools
import os
import stat
from collections.abc import Callable
from contextlib import closing
from functools import partial

import sparsecast

from .frames import SourceFrame, SourceFrames

_STILL_FPS = 1.0  # how often a single picture is repeated


def is_pipe(path: str) -> bool:
    """Returns whether it is a named pipe, or standard input that is not redirected from a file."""
    try:
        mode = os.stat(0 if path == "-" else path).st_mode
    except (OSError, ValueError):
        return False
    return not stat.S_ISREG(mode) if path == "-" else stat.S_ISFIFO(mode)


def looped(read_once: Callable[[bool], SourceFrames], loop: bool) -> SourceFrames:
    """Joins passes over a stored source into one timeline. A live one gets a single pass.

    `read_once` is told whether this pass is a repeat.
    """
    start = 0.0
    for turn in itertools.count():
        first = last = None
        with closing(read_once(turn > 0)) as frames:
            for frame in frames:
                if frame:
                    first = first or frame
                    last = frame
                    frame = frame._replace(time=start + frame.time - first.time)
                yield frame
        if not (loop and first and last and last.stored_fps):
            return
        start += last.time - first.time + 1 / last.stored_fps


def read_file(path: str, loop: bool) -> SourceFrames:
    def read_once(again: bool) -> SourceFrames:
        with sparsecast.open(path, quiet=again) as reader:
            opening = list(itertools.islice(reader, 2))
            fps = reader.fps if len(opening) > 1 else _STILL_FPS
            for frame in itertools.chain(opening, reader):
                yield SourceFrame(partial(frame.at, None), frame.timestamp or 0.0, stored_fps=fps)

    return looped(read_once, loop)
