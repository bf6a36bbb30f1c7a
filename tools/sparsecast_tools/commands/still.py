"""`still encode` and `still decode`."""

from pathlib import Path
from typing import Any

import click

from sparsecast import DecodeError, MediaError
from sparsecast.files.images import CODECS, image_bytes, read_image
from sparsecast.metrics import psnr

from ..lab import mmp
from ..lab import still as stills
from ..lab.subband.banks import BANKS, EXTENSIONS
from .options import given, json_option, overwrite_option
from .outputs import later_file
from .report import report

_OWN_OPTIONS = {"mmp": mmp.Tools._fields, "subband": ("bank", "extension")}


@click.group()
def still() -> None:
    """Code one picture by a published method."""


@still.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@click.option(
    "--method", type=click.Choice(list(stills.METHODS)), default="sparse", help="The coder."
)
@click.option("--bpp", type=float, default=0.5, help="The whole file's bits for each pixel.")
@click.option("--join/--no-join", default=None, help="mmp: prune-join.")
@click.option("--displace/--no-displace", default=None, help="mmp: displaced updates.")
@click.option("--side-match/--no-side-match", default=None, help="mmp: side match.")
@click.option(
    "--bank", type=click.Choice(list(BANKS), False), help="subband: the filters.  [default: 9/7]"
)
@click.option(
    "--extension",
    type=click.Choice(list(EXTENSIONS), False),
    help="subband: the edges.  [default: sym]",
)
@overwrite_option
@json_option
def encode(
    source: str,
    output: str,
    method: str,
    bpp: float,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Compress the grey or colour picture IN. MMP's tools are on unless switched off."""
    options = given(options)
    for owner, names in _OWN_OPTIONS.items():
        if owner != method and (strays := sorted(options.keys() & names)):
            raise ValueError(f"--{strays[0].replace('_', '-')} is for --method {owner}")
    pixels = read_image(source)
    with later_file(output, overwrite, [source]) as save:
        options = {"tools": mmp.Tools(**options)} if method == "mmp" else options
        save(data := stills.encode(pixels, method, bpp, **options))
    report(stills.describe(data) | {"psnr": psnr(pixels, stills.decode(data))}, as_json)


@still.command()
@click.argument("source", metavar="IN")
@click.argument("output", metavar="OUT")
@overwrite_option
@json_option
def decode(source: str, output: str, overwrite: bool, as_json: bool) -> None:
    """Write a coded picture as PNG, BMP, TIFF, PGM or PPM."""
    try:
        data = Path(source).read_bytes()
    except OSError as error:
        raise MediaError(f"cannot read {source}: {error.strerror}") from None
    with later_file(output, overwrite, [source], CODECS) as save:
        try:
            pixels = stills.decode(data)
        except DecodeError as error:
            raise DecodeError(f"cannot read {source}: {error}") from None
        save(image_bytes(pixels, CODECS[Path(output).suffix.lower()]))
    report(stills.describe(data), as_json)
