"""Options that several commands share."""

import os
import ssl
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, TypeVar

import click

from sparsecast.encoding.config import DEFAULT_MAX_DELAY, DEFAULT_QP
from sparsecast_kernels import BACKENDS
from sparsecast_kernels.driver import PRESETS
from sparsecast_kernels.formats import NEWEST
from sparsecast_kernels.layout import SOLVERS

Command = TypeVar("Command", bound=Callable[..., Any])

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
overwrite_option = click.option("--overwrite", "-f", is_flag=True, help="Replace an existing file.")
backend_option = click.option(
    "--backend", type=click.Choice(BACKENDS), default="auto", help="Where the kernels run."
)
format_option = click.option(
    "--format-version",
    type=click.IntRange(1, NEWEST),
    default=NEWEST,
    help="The format to encode in; 1 and 2 are for old readers.",
)
watch_token_option = click.option(
    "--token", envvar="SPARSECAST_WATCH_TOKEN", help="The watch token, if it is not in the URL."
)
ca_option = click.option(
    "--ca", type=click.Path(exists=True, dir_okay=False), help="A certificate to trust."
)
audio_option = click.option("--audio", is_flag=True, help="Take the sound too.")
threads_option = click.option(
    "--threads",
    type=click.IntRange(1),
    default=lambda: min(os.cpu_count() or 1, 8),
    show_default="the processors, up to 8",
    help="CPU threads.",
)


def stacked(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Joins decorators into one, as if they stood above one another."""
    return lambda command: reduce(lambda inner, outer: outer(inner), decorators[::-1], command)


def quality_options(default: str | None = None) -> Callable[[Command], Command]:
    """Each is None unless it is given. `default` is what the help then says in place of a value."""

    def helped(text: str, value: object) -> str:
        return f"{text}  [default: {default or value}]"

    return stacked(
        click.option("--qp", type=float, help=helped("Quality, 0 (best) to 51.", DEFAULT_QP)),
        click.option(
            "--bitrate",
            help=helped("Bits per second, such as 800k. With --qp it is the ceiling.", "none"),
        ),
        click.option(
            "--max-delay",
            type=float,
            help=helped(
                "Seconds that a packet may wait on a link of exactly the bit rate.",
                DEFAULT_MAX_DELAY,
            ),
        ),
        click.option("--preset", type=click.Choice(PRESETS), help=helped("Effort.", "realtime")),
        click.option("--solver", type=click.Choice(SOLVERS), help=helped("The pursuit.", "omp")),
        click.option("--dictionary", help=helped("A shipped name or a .spd file.", "default")),
    )


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def tls_for(ca: str | None) -> ssl.SSLContext | None:
    return ssl.create_default_context(cafile=ca) if ca else None
