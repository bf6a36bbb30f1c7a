"""Guards on the files that commands write."""

import math
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sparsecast
from sparsecast import AudioChunk, Frame, MediaError
from sparsecast.files.output import create

from .signals import stop_on_sigterm, uninterrupted

SoundSource = Callable[[float], Iterable[AudioChunk]]
"""Gives the next sound, as far as a timestamp."""


def protect_inputs(output: str | Path, *inputs: str | Path) -> None:
    for source in inputs:
        if os.path.exists(source) and os.path.exists(output) and os.path.samefile(source, output):
            raise MediaError(f"{output} is an input, so it is never overwritten")
        if (
            Path(output).suffix.lower() == ".png"
            and Path(output).resolve().parent == Path(source).resolve()
        ):
            raise MediaError(f"{source} is the input folder; write the frames somewhere else")


@contextmanager
def later_file(
    path: str | Path, overwrite: bool, inputs: Iterable[str | Path], suffixes: Collection[str] = ()
) -> Iterator[Callable[[bytes], None]]:
    """Checks an output before slow work. If the work fails, the disk is as it was."""
    if suffixes and Path(path).suffix.lower() not in suffixes:
        raise MediaError(f"cannot write {path}: end its name in {' or '.join(suffixes)}")
    protect_inputs(path, *inputs)
    stop_on_sigterm()
    new = not (overwrite and os.path.lexists(path))
    if new:
        create(path, False).close()

    def save(data: bytes) -> None:
        with create(path, True) as file:
            file.write(data)

    try:
        yield save
    except BaseException:
        if new:
            os.unlink(path)
        raise


def write_frames(
    frames: Iterable[Frame], path: str, sound: SoundSource | None = None, **options: Any
) -> int:
    """Returns their count. A signal never cuts a frame or the file's closing short."""
    with uninterrupted():
        writer = sparsecast.open(path, "w", audio=bool(sound), **options)

    def write_sound(until: float) -> None:
        for chunk in sound(until) if sound else ():
            writer.write_audio(chunk)

    try:
        for frame in frames:
            with uninterrupted():
                writer.write(frame)
                write_sound(frame.timestamp or 0.0)
        write_sound(math.inf)
    finally:
        with uninterrupted():
            writer.close()
    return writer.frame_count
