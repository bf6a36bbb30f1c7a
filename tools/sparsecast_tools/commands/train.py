"""`train`."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from tqdm import tqdm

import sparsecast
from sparsecast import Frame, MediaError, training
from sparsecast.files.convert import resized
from sparsecast.files.folders import IMAGES, files_under
from sparsecast.training.excerpts import pick_excerpts
from sparsecast.training.starts import STARTS

from .options import backend_option, json_option, overwrite_option, threads_option
from .outputs import later_file
from .report import report

_KEPT_ASIDE = 6  # one excerpt in this many
_SMALLER = (1.0, 0.4, 0.67)
_BAR = "{l_bar}{bar}| {elapsed}<{remaining}"

Excerpts = list[list[Frame]]

logger = logging.getLogger("sparsecast")


def _clips(paths: tuple[Path, ...]) -> Iterator[tuple[Path, bool]]:
    """Yields each clip, and whether it was named. A folder of nothing but images is one clip."""
    for path in paths:
        files = [f for f in files_under(path) if f.suffix != ".spd"] if path.is_dir() else []
        if all(file.suffix.lower() in IMAGES for file in files):
            yield path, True
        else:
            yield from ((file, False) for file in files)


def _gather(paths: tuple[Path, ...], pixels: float, seed: int, scales: bool) -> Excerpts:
    random = np.random.default_rng(seed)
    clips = list(_clips(paths))
    excerpts = Excerpts()
    most = max(int(pixels / 8e6), 2)  # so that a large folder stays within the budget too
    clips = [clips[i] for i in sorted(random.permutation(len(clips))[:most])]
    for clip, named in tqdm(clips, "Reading", unit=" clips", disable=None, leave=False):
        try:
            with sparsecast.open(clip) as reader:
                excerpts += pick_excerpts(reader, pixels / len(clips), random)
        except MediaError as error:
            if named:
                raise
            logger.warning("%s; skipped", error)
    for index, run in enumerate(excerpts):
        if scales and (scale := _SMALLER[index % 3]) < 1:
            excerpts[index] = [
                resized(f, int(f.width * scale) + 1, int(f.height * scale) + 1) for f in run
            ]
    return excerpts


def _set_aside(excerpts: Excerpts) -> tuple[Excerpts, Excerpts]:
    """Returns those to learn from, and those to measure on."""
    if len(excerpts) == 1:
        half = len(excerpts[0]) // 2
        excerpts = [run for run in (excerpts[0][:half], excerpts[0][half:]) if run]
    if len(excerpts) < 2:
        raise MediaError("training needs at least two frames")
    return [run for i, run in enumerate(excerpts) if i % _KEPT_ASIDE != 1], excerpts[1::_KEPT_ASIDE]


@click.command()
@click.argument("paths", metavar="CLIP_OR_FOLDER...", nargs=-1, required=True, type=Path)
@click.option("--output", "-o", required=True, type=Path, help="The .spd file to write.")
@click.option(
    "--start",
    default="default",
    help=f"A dictionary to refine, or one of {', '.join(STARTS)}; none is the DCT.",
)
@click.option(
    "--rounds", type=click.IntRange(1), default=3, help="Times that the footage is coded afresh."
)
@click.option(
    "--steps",
    type=click.IntRange(0),
    default=8,
    help="Batches of learning per round; 0 keeps the start's atoms.",
)
@click.option(
    "--megapixels",
    type=click.FloatRange(1),
    default=160,
    help="Footage to hold in memory, at 1.5 MB each.",
)
@click.option(
    "--scales", is_flag=True, help="Shrink some excerpts, for a dictionary that suits any size."
)
@click.option(
    "--scene/--no-scene",
    default=True,
    help="Store a fixed camera's background. Whoever has the file can see that picture.",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="Of every random choice.")
@backend_option
@threads_option
@overwrite_option
@json_option
def train(
    paths: tuple[Path, ...],
    output: Path,
    megapixels: float,
    scales: bool,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Train a dictionary, and measure it on frames that were kept aside."""
    with later_file(output, overwrite, paths) as save:
        learned, aside = _set_aside(_gather(paths, megapixels * 1e6, options["seed"], scales))
        with tqdm(total=1.001, desc="Training", bar_format=_BAR, disable=None, leave=False) as bar:
            result = training.train(learned, progress=bar.update, **options)
        save(bytes(result))
    gain = training.gain(result, aside, threads=options["threads"])
    if as_json:
        facts = {"id": result.id, "frames_aside": sum(map(len, aside)), "gain_percent": gain}
        report(facts | {"holds_scene": bool(result.scene)}, True)
        return
    if gain >= 0.5:
        click.echo(
            f"Wrote {output}. On frames kept aside "
            f"it needs {gain:.1f}% fewer bits than the default."
        )
    else:
        click.echo(
            f"Wrote {output}, but it has no gain over the default "
            f"on frames kept aside ({gain:+.1f}%)."
        )
    if result.scene:
        click.echo(
            "The camera stood still, so the dictionary holds a picture of the scene. "
            "Share it as you would the video, or train with --no-scene. "
            "The picture saves most in key frames, so a stream with few of them gains less."
        )
