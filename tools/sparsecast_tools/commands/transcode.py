"""`encode` and `decode`."""

import math
import os
import time
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import click

import sparsecast
from sparsecast import AudioChunk, Frame, MediaError
from sparsecast.encoding.scaling import full_size_of
from sparsecast.files import is_spc
from sparsecast.files.spc_reader import SpcReader

from .options import (
    audio_option,
    backend_option,
    format_option,
    given,
    json_option,
    overwrite_option,
    quality_options,
    threads_option,
)
from .outputs import SoundSource, protect_inputs, write_frames
from .report import progress, report
from .signals import stop_on_sigterm


def _at_full_size(first: Frame, reader: object, output: str) -> Frame:
    """A video keeps its first size, and a recording may start while a thin link has halved it."""
    if not isinstance(reader, SpcReader) or Path(output).suffix.lower() in (".spc", ".png"):
        return first
    from sparsecast.files.convert import resized

    return resized(first, *full_size_of((first.width, first.height), reader.sizes()))


def _sound_of(chunks: Iterator[AudioChunk], source: str) -> SoundSource:
    if not (first := next(chunks, None)):
        raise MediaError(f"{source} has no sound; leave --audio out")
    rest = chain([first], chunks)

    reached = -math.inf

    def until(timestamp: float) -> Iterator[AudioChunk]:
        nonlocal reached
        while reached <= timestamp and (chunk := next(rest, None)):
            reached = chunk.timestamp or 0.0
            yield chunk

    return until


def _transcode(
    source: str, output: str, reading: dict[str, Any], writing: dict[str, Any]
) -> dict[str, Any]:
    protect_inputs(output, source)
    stop_on_sigterm()
    began = time.perf_counter()
    with sparsecast.open(source, **reading) as reader:
        if not (first := next(reader, None)):
            raise MediaError(f"{source} holds no whole frame")
        last = first = _at_full_size(first, reader, output)

        def frames() -> Iterator[Frame]:
            nonlocal last
            for frame in progress(chain([first], reader), reader.frame_count):
                last = frame
                yield frame

        sound = _sound_of(reader.audio(), source) if reading.get("audio") else None
        count = write_frames(frames(), output, sound, fps=reader.fps, **writing)
    fields: dict[str, Any] = {
        "frames": count,
        "width": first.width,
        "height": first.height,
    }
    if os.path.isfile(output) and not output.lower().endswith(".png"):
        seconds = (last.timestamp or 0) - (first.timestamp or 0) + 1 / reader.fps
        fields |= {
            "bytes": os.path.getsize(output),
            "kbit_per_second": os.path.getsize(output) / 125 / seconds,
        }
    return fields | {
        "speed_fps": count / (time.perf_counter() - began),
        "warnings": reader.warnings,
    }


def _finish(fields: dict[str, Any], as_json: bool, output: str) -> None:
    report(
        fields if as_json else {k: v for k, v in fields.items() if k != "warnings"},
        as_json,
        output == "-",
    )


@click.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT.spc")
@quality_options()
@click.option("--keyint", type=int, help="Frames between key frames.  [default: four seconds]")
@click.option("--layers", type=int, help="Temporal layers, 1 to 3.")
@click.option("--max-frame-bytes", type=int, help="No packet is larger.")
@format_option
@audio_option
@backend_option
@threads_option
@overwrite_option
@json_option
def encode(
    source: str, output: str, format_version: int, audio: bool, as_json: bool, **options: Any
) -> None:
    """Compress IN: a video, a folder of images, or - for y4m on standard input."""
    if Path(output).suffix.lower() != ".spc":
        raise MediaError(f"the output's name must end in .spc, not {output}")
    writing = given(options) | {"version": format_version}
    _finish(_transcode(source, output, {"audio": audio}, writing), as_json, output)


@click.command()
@click.argument("source", metavar="IN.spc")
@click.argument("output", metavar="OUT")
@audio_option
@backend_option
@threads_option
@overwrite_option
@json_option
def decode(source: str, output: str, overwrite: bool, as_json: bool, **options: Any) -> None:
    """Write IN.spc as .y4m, .mp4, .mkv or .png frames, or to - as y4m."""
    if os.path.exists(source) and not is_spc(source):
        raise MediaError(f"{source} is not a sparsecast file")
    _finish(
        _transcode(source, output, options if is_spc(source) else {}, {"overwrite": overwrite}),
        as_json,
        output,
    )
