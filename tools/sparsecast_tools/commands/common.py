"""Options and output that several commands share."""

import json
import math
import os
import signal
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import click
from tqdm import tqdm

from sparsecast import MediaError
from sparsecast.files.output import create
from sparsecast.presets import PRESETS
from sparsecast_kernels import BACKENDS
from sparsecast_kernels.layout import SOLVERS

from ..text import printable

T = TypeVar("T")
Command = TypeVar("Command", bound=Callable[..., Any])

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
overwrite_option = click.option(
    "--overwrite", "--force", "-f", "-y", is_flag=True, help="Replace an existing file."
)
backend_option = click.option("--backend", type=click.Choice(BACKENDS), default="auto")
threads_option = click.option(
    "--threads", type=click.IntRange(1), default=min(os.cpu_count() or 1, 8)
)


def quality_options(command: Command) -> Command:
    """Each is None unless it is given."""
    for option in (
        click.option("--dictionary", help="A shipped name or a .spd file."),
        click.option("--solver", type=click.Choice(SOLVERS)),
        click.option("--preset", type=click.Choice(list(PRESETS))),
        click.option(
            "--bitrate", help="Bits per second, such as 800k. With --qp it is the ceiling."
        ),
        click.option("--qp", type=float, help="Quality, 0 (best) to 51.  [default: 27]"),
    ):
        command = option(command)
    return command


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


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
    path: str | Path, overwrite: bool, inputs: Iterable[str], suffixes: Collection[str] = ()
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


def progress(items: Iterable[T], total: int | None) -> Iterable[T]:
    """With a bar on a terminal."""
    return tqdm(items, total=total, unit=" frames", disable=None, leave=False)


def stop_on_sigterm() -> None:
    """Makes SIGTERM act like Ctrl-C, so that files are closed properly."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)


def _cell(value: object) -> str:
    if isinstance(value, float):
        if math.isnan(value):
            return "-"
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(_cell, value)) or "none"
    return printable(str(value))


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    return json.loads(json.dumps(value), parse_constant=lambda name: None)


def report(facts: Mapping[str, Any], as_json: bool, to_stderr: bool = False) -> None:
    """Prints facts a line each. One that is a list of maps becomes a table."""
    out = sys.stderr if to_stderr else sys.stdout
    if as_json:
        print(json.dumps(_finite(facts), indent=1), file=out)
        return
    for name, value in facts.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            print(f"\n{table(value)}", file=out)
        else:
            print(f"{name.replace('_', ' ') + ':':18} {_cell(value)}", file=out)


def table(rows: Sequence[Mapping[str, Any]]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [
        [name.replace("_", " ") for name in names],
        *([_cell(row.get(n, "")) for n in names] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True))
        for line in lines
    )
