"""`dictionary list` and `dictionary show`."""

from pathlib import Path

import click
import numpy as np

from sparsecast import Dictionary
from sparsecast.dictionary import shipped_ids
from sparsecast.files.images import image_bytes
from sparsecast_kernels.layout import KINDS, Array

from .options import json_option, overwrite_option
from .outputs import later_file
from .report import report


@click.group()
def dictionary() -> None:
    """List or draw dictionaries."""


@dictionary.command("list")
@json_option
def list_shipped(as_json: bool) -> None:
    """List the shipped dictionaries. Use `default`; the themed ones take more bits than it does."""
    loaded = {name: Dictionary.load(name) for name in shipped_ids().values()}
    rows = [
        {"name": name, "id": d.id, "banks": sum(map(len, d.banks)), "bytes": len(bytes(d))}
        for name, d in loaded.items()
    ]
    report({"dictionaries": rows}, as_json)


def _atlas(source: Dictionary) -> Array:
    """Returns a grey picture: each bank as 8 by 8 atoms, eight banks to a line, kind after kind."""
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
    picture = _atlas(Dictionary.load(name))
    output = output or Path(f"{Path(name).stem}.png")
    with later_file(output, overwrite, [name], [".png"]) as save:
        save(image_bytes(picture))
    click.echo(f"Wrote {output}: from the top, {', '.join(KINDS)}.")
