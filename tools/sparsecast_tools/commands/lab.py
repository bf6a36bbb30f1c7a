"""`lab`, with a subcommand for each published experiment."""

import functools
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import click
import numpy as np

import sparsecast
from sparsecast import Frame, MediaError
from sparsecast.arguments import bit_rate
from sparsecast.files.convert import resized
from sparsecast.files.folders import IMAGES, files_under
from sparsecast.files.images import read_image
from sparsecast.files.output import create
from sparsecast_kernels.layout import Array

from ..bench.codec import Clip
from ..lab.experiments import Findings, Pictures, ica, mmp, mpgbp, patch_omp, subband
from ..lab.ica import bases
from ..lab.mpgbp.atoms import DICTIONARIES
from ..lab.planes import planes_of
from .options import backend_option, json_option, overwrite_option
from .outputs import later_file
from .report import report


@click.group()
def lab() -> None:
    """Rerun a published experiment, print our figures beside its own, and draw a plot."""


def _experiment(name: str) -> Callable[[Callable[..., Findings]], click.Command]:
    def register(run: Callable[..., Findings]) -> click.Command:
        @lab.command(name)
        @click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
        @click.option("--plot", default=f"{name}.svg", help="Where the SVG plot goes.")
        @overwrite_option
        @json_option
        @functools.wraps(run)
        def command(
            inputs: Sequence[str], plot: str, overwrite: bool, as_json: bool, **options: Any
        ) -> None:
            names = [Path(path).name for path in inputs]
            labels = names if len(set(names)) == len(names) else inputs
            with later_file(plot, overwrite, inputs, [".svg"]) as save:
                findings = run(dict(zip(labels, inputs, strict=True)), **options)
                save(findings.plot)
            report({"plot": plot} | findings.figures, as_json)

        return command

    return register


def _grey(path: str | Path) -> Array:
    return planes_of(read_image(str(path)))[0]


def _pictures(inputs: dict[str, str]) -> Pictures:
    return {label: _grey(path) for label, path in inputs.items()}


def _thinned(path: str, every: int) -> Iterator[Frame]:
    with sparsecast.open(path) as reader:
        yield from islice(reader, 0, None, every)


@_experiment("mmp")
@click.option(
    "--bpp",
    type=click.FloatRange(0.001, 8),
    multiple=True,
    default=[mmp.PUBLISHED_BPP],
    help="A rate to try.",
)
@click.option("--best-only", is_flag=True, help="Run only the coder with every tool.")
def _mmp(inputs: dict[str, str], bpp: Sequence[float], best_only: bool) -> Findings:
    """Compare MMP's tools with JPEG and JPEG 2000, on pictures."""
    return mmp.run(_pictures(inputs), bpp, list(mmp.VARIANTS)[-1 if best_only else 0 :])


@_experiment("subband")
@click.option("--bpp", type=click.FloatRange(0.001, 8), default=0.42, help="The files' rate.")
def _subband(inputs: dict[str, str], bpp: float) -> Findings:
    """Measure the filter banks' compaction and quality, on pictures."""
    return subband.run(_pictures(inputs), bpp)


@_experiment("ica")
@click.option("--train", metavar="FOLDER", help="Learn the bases from the pictures under it.")
@click.option("--save-bases", metavar="OUT.npy", help="Keep what --train learned.")
def _ica(inputs: dict[str, str], train: str | None, save_bases: str | None) -> Findings:
    """Compare ICA, PCA and DCT bases at 4 and 6 functions, on pictures."""
    pictures = _pictures(inputs)
    if train is None:
        if save_bases:
            raise ValueError("--save-bases needs --train")
        return ica.run(pictures, bases.shipped())
    files = files_under(train) if Path(train).is_dir() else []
    paths = [file for file in files if file.suffix.lower() in IMAGES]
    if not paths:
        raise MediaError(f"{train} is not a folder that holds pictures")
    trained = bases.train(list(map(_grey, paths)))
    if save_bases:
        with create(save_bases, False) as file:
            np.save(file, trained)
    return ica.run(pictures, bases.named(trained))


@_experiment("patch-omp")
@click.option(
    "--train", metavar="CLIP", multiple=True, help="Learn from it.  [default: each INPUT itself]"
)
@click.option("--frames", type=click.IntRange(1), default=30, help="How many to code.")
@backend_option
def _patch_omp(inputs: dict[str, str], train: Sequence[str], frames: int, backend: str) -> Findings:
    """Measure the patch codec's five presets, on clips."""
    clips = {
        label: [frame.to_rgb() for frame in Clip.load(path, frames, None).frames]
        for label, path in inputs.items()
    }
    training = [frame.to_rgb() for path in train for frame in islice(_thinned(path, 15), 20)]
    return patch_omp.run(clips, training, backend)


@_experiment("mpgbp")
@click.option("--bitrate", default="64k", help="Bits per second.")
@click.option("--every", type=click.IntRange(1), default=3, help="Code one frame in this many.")
@click.option("--fps", type=click.FloatRange(0.1, 1000), default=10, help="Of the coded frames.")
@click.option("--frames", type=click.IntRange(1), default=100, help="How many to code.")
@click.option(
    "--dictionary",
    "names",
    type=click.Choice(list(DICTIONARIES), False),
    multiple=True,
    help="One to try.  [default: all five]",
)
@click.option(
    "--alpha",
    type=click.FloatRange(0.1, 0.95),
    multiple=True,
    default=[0.2, 0.4, 0.7, 0.85],
    help="Swept with the first dictionary.",
)
@click.option("--exhaustive", is_flag=True, help="Try every atom at every pixel of a window.")
def _mpgbp(
    inputs: dict[str, str],
    bitrate: str,
    every: int,
    fps: float,
    frames: int,
    names: Sequence[str],
    alpha: Sequence[float],
    exhaustive: bool,
) -> Findings:
    """Compare MPGBP's dictionaries and alpha, on the luma of clips scaled to QCIF."""
    trial = mpgbp.Trial(bit_rate("--bitrate", bitrate), fps, exhaustive)
    clips = {
        label: [resized(f, *mpgbp.QCIF).planes[0] for f in islice(_thinned(path, every), frames)]
        for label, path in inputs.items()
    }
    return mpgbp.run(clips, trial, names or list(DICTIONARIES), alpha)
