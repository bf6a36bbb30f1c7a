"""`encode`, `decode`, `info` and `compare`."""

import os
import time
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import click
import numpy as np

import sparsecast
from sparsecast import Frame, MediaError, metrics
from sparsecast.dictionary import shipped_ids
from sparsecast.files import SpcReader, is_spc
from sparsecast.files.output import create

from .common import (
    backend_option,
    given,
    json_option,
    overwrite_option,
    progress,
    protect_inputs,
    quality_options,
    report,
    stop_on_sigterm,
    threads_option,
)


def _transcode(
    source: str, output: str, reading: dict[str, Any], writing: dict[str, Any]
) -> dict[str, Any]:
    protect_inputs(output, source)
    stop_on_sigterm()
    began = time.perf_counter()
    with sparsecast.open(source, **reading) as reader:
        # The output is not touched until there is something to put in it.
        if not (first := next(reader, None)):
            raise MediaError(f"{source} holds no whole frame")
        with sparsecast.open(output, "w", fps=reader.fps, **writing) as writer:
            for frame in progress(chain([first], reader), reader.frame_count):
                writer.write(frame)
    facts: dict[str, Any] = {
        "frames": writer.frame_count,
        "width": first.width,
        "height": first.height,
    }
    if os.path.isfile(output) and not output.lower().endswith(".png"):
        seconds = (frame.timestamp or 0) - (first.timestamp or 0) + 1 / reader.fps
        facts |= {
            "bytes": os.path.getsize(output),
            "kbit_per_second": os.path.getsize(output) / 125 / seconds,
        }
    return facts | {
        "speed_fps": writer.frame_count / (time.perf_counter() - began),
        "warnings": reader.warnings,
    }


def _finish(facts: dict[str, Any], as_json: bool, output: str) -> None:
    report(
        facts if as_json else {k: v for k, v in facts.items() if k != "warnings"},
        as_json,
        output == "-",
    )


@click.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT.spc")
@quality_options
@click.option("--keyint", type=int, help="Frames between key frames.  [default: four seconds]")
@click.option("--layers", type=int, help="Temporal layers, 1 to 3.")
@click.option("--max-frame-bytes", type=int)
@backend_option
@threads_option
@overwrite_option
@json_option
def encode(source: str, output: str, as_json: bool, **options: Any) -> None:
    """Compress IN: a video, a folder of images, or - for y4m on standard input."""
    if Path(output).suffix.lower() != ".spc":
        raise MediaError(f"the output's name must end in .spc, not {output}")
    _finish(_transcode(source, output, {}, given(options)), as_json, output)


@click.command()
@click.argument("source", metavar="IN.spc")
@click.argument("output", metavar="OUT")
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


@click.command()
@click.argument("path", metavar="FILE")
@json_option
def info(path: str, as_json: bool) -> None:
    """Describe a .spc file, a coded still, or any video. Every frame is checked."""
    from ..lab import still

    if still.is_still(path):
        data = Path(path).read_bytes()
        still.decode(data)
        return report(still.describe(data), as_json)
    sizes, first, count = dict[str, None](), None, 0
    with sparsecast.open(path) as reader:
        for frame in progress(reader, reader.frame_count):
            first, count = first or frame, count + 1
            sizes[f"{frame.width}x{frame.height}"] = None
        if not first:
            raise MediaError(f"{path} holds no whole frame")
        seconds = (frame.timestamp or 0) - (first.timestamp or 0) + 1 / reader.fps
        facts: dict[str, Any] = {"width": first.width, "height": first.height, "sizes": list(sizes)}
        facts |= {"frames": count, "seconds": seconds, "fps": reader.fps, **vars(first.look)}
        if os.path.isfile(path):
            facts |= {
                "bytes": os.path.getsize(path),
                "kbit_per_second": os.path.getsize(path) / 125 / seconds,
            }
        if isinstance(reader, SpcReader) and (setup := reader.setup):
            facts |= {
                "format_version": sparsecast.files.records.VERSION,
                "dictionary": shipped_ids().get(setup.dictionary_id, setup.dictionary_id),
                "key_frames": len(reader.keys),
                "complete": reader.complete,
                "lost_frames": [f"{lost[0]}-{lost[-1]}" for lost in reader.lost],
            }
    _finish(facts | {"warnings": reader.warnings}, as_json, "")


def _measures(a: Frame, b: Frame) -> list[float]:
    lumas = a.planes[0], b.planes[0]
    return [*metrics.plane_psnrs(a, b), metrics.ssim(*lumas), metrics.wprd(*lumas)]


@click.command()
@click.argument("first", metavar="A")
@click.argument("second", metavar="B")
@click.option(
    "--picture",
    "--side-by-side",
    metavar="OUT.png",
    help="Save the least alike frames side by side.",
)
@overwrite_option
@json_option
def compare(first: str, second: str, picture: str | None, overwrite: bool, as_json: bool) -> None:
    """Mean PSNR per plane, and luma's SSIM and WPRD, of B against A."""
    from sparsecast.files.convert import resized, square_pixels
    from sparsecast.files.images import image_bytes

    if picture:
        protect_inputs(picture, first, second)
    totals, count, extra, worst = np.zeros(5), 0, 0, None
    with sparsecast.open(first) as left, sparsecast.open(second) as right:
        for a, b in progress(zip_longest(left, right), left.frame_count):
            if not (a and b):
                extra += 1
                continue
            if (a.width, a.height) != (b.width, b.height):
                raise MediaError(
                    f"frame {count} is {a.width}x{a.height} in {first} "
                    f"but {b.width}x{b.height} in {second}"
                )
            if a.look.full_range != b.look.full_range:
                b = resized(b, a.width, a.height, a.look)
            values = _measures(a, b)
            totals, count = totals + values, count + 1
            worst = (values[0], a, b) if not worst or values[0] < worst[0] else worst
    if not worst:
        raise MediaError("there are no frames to compare")
    if picture:
        with create(picture, overwrite) as file:
            file.write(
                image_bytes(np.hstack([square_pixels(frame).to_rgb() for frame in worst[1:]]))
            )
    means = dict(
        zip(("psnr_y", "psnr_u", "psnr_v", "ssim", "wprd"), (totals / count).tolist(), strict=True)
    )
    report({"frames": count, "unmatched_frames": extra, **means, "worst_psnr_y": worst[0]}, as_json)
