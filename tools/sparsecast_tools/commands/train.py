"""`train` and `dictionary`."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from tqdm import tqdm

import sparsecast
from sparsecast import Dictionary, Frame, MediaError, training
from sparsecast.dictionary import shipped_ids
from sparsecast.files.convert import resized
from sparsecast.files.images import image_bytes
from sparsecast.files.media_reader import IMAGES
from sparsecast.files.output import create
from sparsecast.training.excerpts import pick_excerpts
from sparsecast_kernels.layout import KINDS, Array

from .common import (
    backend_option,
    json_option,
    overwrite_option,
    protect_inputs,
    report,
    threads_option,
)

_KEPT_ASIDE = 6  # one excerpt in this many
_SMALLER = (1.0, 0.4, 0.67)

logger = logging.getLogger("sparsecast")


def _clips(paths: tuple[Path, ...]) -> Iterator[tuple[Path, bool]]:
    """Each clip, and whether it was named. A folder of nothing but images is one clip."""
    for path in paths:
        files = (
            sorted(f for f in path.rglob("*") if f.is_file() and f.name[0] != ".")
            if path.is_dir()
            else []
        )
        if all(file.suffix.lower() in IMAGES for file in files):
            yield path, True
        else:
            yield from ((file, False) for file in files)


def _gather(paths: tuple[Path, ...], pixels: float, seed: int, scales: bool) -> list[list[Frame]]:
    random, clips, excerpts = np.random.default_rng(seed), list(_clips(paths)), list[list[Frame]]()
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


@click.command()
@click.argument("paths", metavar="CLIP_OR_FOLDER...", nargs=-1, required=True, type=Path)
@click.option("--output", "-o", required=True, type=Path, help="The .spd file to write.")
@click.option(
    "--start",
    default="default",
    help=f"A dictionary to refine, or one of {', '.join(training.STARTS)}; none is the DCT.",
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
@click.option("--seed", type=click.IntRange(0), default=0)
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
    protect_inputs(output, *paths)
    if output.exists() and not overwrite:
        raise MediaError(f"{output} exists; pass --overwrite to replace it")
    if not output.parent.is_dir():
        raise MediaError(f"cannot write {output}: there is no such folder")
    excerpts = _gather(paths, megapixels * 1e6, options["seed"], scales)
    if len(excerpts) == 1:
        half = len(excerpts[0]) // 2
        excerpts = [run for run in (excerpts[0][:half], excerpts[0][half:]) if run]
    if len(excerpts) < 2:
        raise MediaError("training needs at least two frames")
    aside = set(range(1, len(excerpts), _KEPT_ASIDE))
    with tqdm(
        total=1.001,
        desc="Training",
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        disable=None,
        leave=False,
    ) as bar:
        result = training.train(
            [run for i, run in enumerate(excerpts) if i not in aside],
            progress=bar.update,
            **options,
        )
    with create(output, overwrite) as file:
        file.write(bytes(result))
    gain = training.gain(result, [excerpts[i] for i in sorted(aside)], threads=options["threads"])
    if as_json:
        report(
            {
                "id": result.id,
                "frames_aside": sum(len(excerpts[i]) for i in aside),
                "gain_percent": gain,
            },
            True,
        )
    elif gain >= 0.5:
        click.echo(
            f"Wrote {output}. On frames kept aside "
            f"it needs {gain:.1f}% fewer bits than the default."
        )
    else:
        click.echo(
            f"Wrote {output}, but it has no gain over the default "
            f"on frames kept aside ({gain:+.1f}%)."
        )


@click.group()
def dictionary() -> None:
    """List or draw dictionaries."""


@dictionary.command("list")
@json_option
def list_shipped(as_json: bool) -> None:
    """The shipped dictionaries."""
    loaded = {name: Dictionary.load(name) for name in shipped_ids().values()}
    rows = [
        {"name": name, "id": d.id, "banks": sum(map(len, d.banks)), "bytes": len(bytes(d))}
        for name, d in loaded.items()
    ]
    report({"dictionaries": rows}, as_json)


def atlas(source: Dictionary) -> Array:
    """A grey picture: each bank as 8 by 8 atoms, eight banks to a line, kind after kind."""
    lines = []
    for banks in source.banks:
        shades = 128 + 127 * (banks / np.abs(banks).max(axis=2, keepdims=True))
        cells = np.pad(
            shades.reshape(-1, 8, 8, 8, 8), ((0, -len(banks) % 8), (0, 0), (0, 0), (0, 1), (0, 1))
        )
        tiles = np.pad(cells.swapaxes(2, 3).reshape(-1, 72, 72), ((0, 0), (2, 2), (2, 2)))
        lines.append(
            np.pad(
                tiles.reshape(-1, 8, 76, 76).swapaxes(1, 2).reshape(-1, 8 * 76), ((0, 8), (0, 0))
            )
        )
    return np.concatenate(lines).astype(np.uint8).repeat(2, 0).repeat(2, 1)


@dictionary.command()
@click.argument("name", default="default")
@click.option("--output", "-o", type=Path, help="The PNG to write.  [default: NAME.png]")
@overwrite_option
def show(name: str, output: Path | None, overwrite: bool) -> None:
    """Draw the atoms of a shipped dictionary or a .spd file."""
    picture, output = atlas(Dictionary.load(name)), output or Path(f"{Path(name).stem}.png")
    protect_inputs(output, name)
    with create(output, overwrite) as file:
        file.write(image_bytes(picture))
    click.echo(f"Wrote {output}: from the top, {', '.join(KINDS)}.")
