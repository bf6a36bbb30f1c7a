"""`compare`."""

from itertools import zip_longest
from typing import Any

import click
import numpy as np

import sparsecast
from sparsecast import Frame, MediaError, metrics
from sparsecast.files.convert import resized, square_pixels
from sparsecast.files.images import image_bytes

from .options import json_option, overwrite_option
from .outputs import later_file
from .report import progress, report


def _measures(a: Frame, b: Frame) -> list[float]:
    lumas = a.planes[0], b.planes[0]
    return [*metrics.plane_psnrs(a, b), metrics.ssim(*lumas), metrics.wprd(*lumas)]


def _compare(first: str, second: str) -> tuple[dict[str, Any], tuple[Frame, Frame]]:
    """Returns the fields, and the least alike pair of frames."""
    totals = np.zeros(5)
    count = 0
    extra = 0
    worst = None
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
            totals = totals + values
            count = count + 1
            worst = (values[0], a, b) if not worst or values[0] < worst[0] else worst
    if not worst:
        raise MediaError("there are no frames to compare")
    names = "psnr_y", "psnr_u", "psnr_v", "ssim", "wprd"
    means = dict(zip(names, (totals / count).tolist(), strict=True))
    fields = {"frames": count, "unmatched_frames": extra, **means, "worst_psnr_y": worst[0]}
    return fields, worst[1:]


@click.command()
@click.argument("first", metavar="A")
@click.argument("second", metavar="B")
@click.option("--picture", metavar="OUT.png", help="Save the least alike frames side by side.")
@overwrite_option
@json_option
def compare(first: str, second: str, picture: str | None, overwrite: bool, as_json: bool) -> None:
    """Mean PSNR per plane, and luma's SSIM and WPRD, of B against A."""
    if picture:
        with later_file(picture, overwrite, [first, second], [".png"]) as save:
            fields, pair = _compare(first, second)
            save(image_bytes(np.hstack([square_pixels(frame).to_rgb() for frame in pair])))
    else:
        fields = _compare(first, second)[0]
    report(fields, as_json)
