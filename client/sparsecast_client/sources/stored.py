"""A file or a folder of images, played round and round."""

import itertools
import math
import os
import stat
from collections.abc import Callable
from contextlib import closing
from functools import partial

import sparsecast
from sparsecast.errors import OnlyAudio

from .frames import SourceFrame, SourceFrames
from .sound import SoundQueue, report_silence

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


def _read_sound_alone(path: str) -> SourceFrames:
    from sparsecast.files.media_reader import read_sound

    for chunk in read_sound(path):
        if chunk.seconds:
            yield SourceFrame(
                None, chunk.timestamp or 0.0, math.inf, 1 / chunk.seconds, [chunk.at(0)]
            )


def _read_video(path: str, again: bool, audio: bool) -> SourceFrames:
    with sparsecast.open(path, quiet=again, audio=audio) as reader:
        opening = list(itertools.islice(reader, 2))
        fps = reader.fps if len(opening) > 1 else _STILL_FPS
        sound = SoundQueue(reader.audio() if audio else None)
        if audio and not again and not sound.has_more():
            report_silence(path)
        for frame in itertools.chain(opening, reader):
            time = frame.timestamp or 0.0
            yield SourceFrame(
                partial(frame.at, None), time, math.inf, fps, sound.due(time, 1 / fps)
            )


def read_file(path: str, loop: bool, audio: bool = False) -> SourceFrames:
    def read_once(again: bool) -> SourceFrames:
        try:
            yield from _read_video(path, again, audio)
        except OnlyAudio:
            if not audio:
                raise
            yield from _read_sound_alone(path)

    return looped(read_once, loop)
