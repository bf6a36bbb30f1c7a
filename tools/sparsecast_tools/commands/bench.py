"""`bench`."""

import logging
import re
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from sparsecast import Encoder
from sparsecast.look import check_size
from sparsecast_kernels import BACKENDS
from sparsecast_kernels.layout import SOLVERS
from sparsecast_kernels.library import vector_level

from ..bench import busy_core, cameras, codec, links, live, peers, scaling, solvers, streams
from ..bench.input import key_delays
from .options import given, json_option, overwrite_option, quality_options, stacked
from .outputs import later_file
from .report import report

logger = logging.getLogger("sparsecast")


def _size(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"([0-9]+)x([0-9]+)", text)):
        raise ValueError(f"a size looks like 1280x720, not {text!r}")
    check_size(int(match[1]), int(match[2]))
    return int(match[1]), int(match[2])


_backend_option = click.option(
    "--backend",
    type=click.Choice(BACKENDS),
    help="Where the kernels run.  [default: the CPU, and any GPU]",
)
_plot_option = click.option(
    "--plot",
    type=Path,
    default="rate-distortion.svg",
    help="Where to write the SVG plot. That of bits against speed gets -speed in its name.",
)
_clip_options = stacked(
    click.argument("clip", required=False),
    click.option("--frames", type=click.IntRange(1), default=60, help="How many to code."),
    click.option("--size", help="Scale the clip, as in 1280x720."),
    json_option,
)
_encoder_options = stacked(
    quality_options(),
    _backend_option,
    click.option("--threads", type=click.IntRange(1), default=1, help="CPU threads."),
)
_COUNT = click.IntRange(1, 1024)
_LOOPS = click.IntRange(1, 64)


class _Run:
    """A measurement's clip and encoder options, and its report."""

    def __init__(
        self, clip: str | None, frames: int, size: str | None, as_json: bool, **options: Any
    ) -> None:
        self.options = given(options)
        chosen = Encoder(**self.options).backend
        self.backends = list(
            dict.fromkeys([chosen] if "backend" in self.options else ["cpu", chosen])
        )
        self.on_cpu = {"backend": "cpu"} | self.options
        self.clip = codec.Clip.load(clip, frames, _size(size))
        self._name = clip or "demo"
        self._as_json = as_json

    def report(self, **results: Any) -> None:
        first = self.clip.frames[0]
        clip = {"clip": self._name, "size": f"{first.width}x{first.height}"}
        fields = {"vector_level": vector_level(), **clip, "frames": len(self.clip.frames)}
        report(fields | results, self._as_json)


class _Bench(click.Group):
    """Arguments that name no measurement go to `by_flags`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        names_one = args and args[0] in self.commands and not _is_clip(args, ctx)
        asks_help = args and args[0] in ctx.help_option_names
        return super().parse_args(ctx, args if names_one or asks_help else ["", *args])

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return super().get_command(ctx, name) if name else by_flags


def _is_clip(args: list[str], ctx: click.Context) -> bool:
    """A folder of images may well be called `cameras`."""
    if not Path(args[0]).exists() or set(args) & set(ctx.help_option_names):
        return False
    try:
        by_flags.make_context("", list(args), ctx)
    except click.UsageError:
        return False
    return True


@click.group(cls=_Bench)
def bench() -> None:
    """Measure the codec on CLIP, or on the generated demo at 720p. The default is `codec`."""


@bench.command("codec")
@_clip_options
@_encoder_options
def _codec(**options: Any) -> None:
    """Time encoding and decoding, stage by stage, on each backend and with each solver."""
    run = _Run(**options)
    names = [run.options["solver"]] if "solver" in run.options else SOLVERS
    cases = [{"backend": backend, "solver": name} for backend in run.backends for name in names]
    run.report(results=[case | codec.profile(run.clip, **run.options | case) for case in cases])


@bench.command("peers")
@_clip_options
@_encoder_options
@_plot_option
@overwrite_option
def _peers(plot: Path, overwrite: bool, **options: Any) -> None:
    """Compare with x264, VP8, SVT-AV1, MJPEG and patch OMP, at fixed qps and as live streams."""
    if given(options).keys() & {"qp", "bitrate"}:
        raise ValueError("the comparison with peers sets its own qps")
    run = _Run(**options)
    speed_plot = plot.with_stem(f"{plot.stem}-speed")
    kept = overwrite, [options["clip"] or ""], [".svg"]
    with later_file(plot, *kept) as save, later_file(speed_plot, *kept) as save_speeds:
        rows, picture = peers.compare(run.clip, **run.on_cpu)
        save(picture)
        live_rows = live.compare(run.clip, **run.on_cpu)
        save_speeds(live.speed_plot(live_rows))
    run.report(plot=str(plot), speed_plot=str(speed_plot), results=rows, live_results=live_rows)


@bench.command("scaling")
@_clip_options
@_encoder_options
def _scaling(**options: Any) -> None:
    """Measure threads, frame sizes, the slowest frame and memory (Linux)."""
    run = _Run(**options)
    run.report(**scaling.scaling(run.clip, **run.on_cpu))


@bench.command("omp")
@_backend_option
@json_option
def _omp(backend: str | None, as_json: bool) -> None:
    """Compare sparsecast.omp with SPAMS and scikit-learn."""
    report({"vector_level": vector_level(), "results": solvers.compare(backend or "cpu")}, as_json)


@bench.command("browser")
@_clip_options
@_encoder_options
def _browser(**options: Any) -> None:
    """Time the codec in Chromium."""
    from ..bench import browser

    run = _Run(**options)
    run.report(**browser.compare(run.clip, **run.options))


@bench.command("links")
@_clip_options
def _links(**options: Any) -> None:
    """Stream over a lossy link whose rate changes, beside x264 and JPEG (Linux, as root)."""
    run = _Run(**options)
    run.report(results=links.compare(run.clip), join_results=links.joins(run.clip))


@bench.command("input")
@_clip_options
def _input(**options: Any) -> None:
    """Time a key from a viewer to the publisher, on loopback and through a full, thin link."""
    run = _Run(**options)
    run.report(results=key_delays(run.clip))


@bench.command("past")
@_clip_options
def _past(**options: Any) -> None:
    """Time a seek in Chromium, and the timeline and a search over a day and a week."""
    from ..bench import past

    run = _Run(**options)
    run.report(**past.seek_times(run.clip), results=past.request_times())


@bench.command("streams")
@click.argument("count", type=_COUNT)
@_clip_options
@_encoder_options
def _streams(count: int, **options: Any) -> None:
    """Encode COUNT streams at once, and give their total frame rate."""
    run = _Run(**options)
    cases = [run.options | {"backend": backend} for backend in run.backends]
    run.report(results=[streams.total_rate(run.clip, count, **case) for case in cases])


@bench.command("cameras")
@click.argument("count", type=_COUNT)
@_clip_options
def _cameras(count: int, **options: Any) -> None:
    """Publish COUNT 15 fps cameras to a server of its own, and watch each."""
    run = _Run(**options)
    run.report(results=[cameras.watched(run.clip, count)])


@bench.command("busy-core")
@click.argument("count", type=_LOOPS)
@_clip_options
def _busy_core(count: int, **options: Any) -> None:
    """Encode a live 30 fps source on one processor, beside COUNT busy loops (Linux)."""
    run = _Run(**options)
    run.report(results=busy_core.compare(run.clip, count))


_PLAIN_FLAGS = ("peers", "scaling", "omp", "browser", "links", "input", "past")
_COUNTED_FLAGS = {"streams": _COUNT, "cameras": _COUNT, "busy-core": _LOOPS}
_ALIASES = (
    *(click.option(f"--{name}", "last_flag", flag_value=name) for name in _PLAIN_FLAGS),
    *(click.option(f"--{name}", type=limits) for name, limits in _COUNTED_FLAGS.items()),
)


@click.command(hidden=True)
@stacked(_clip_options, _encoder_options, _plot_option, overwrite_option, *_ALIASES)
@click.pass_context
def by_flags(ctx: click.Context, /, last_flag: str, **options: Any) -> None:
    """Measure the codec. A flag such as --peers stands for the measurement of its name."""
    counts = {name: options.pop(name.replace("-", "_")) for name in _COUNTED_FLAGS}
    chosen = [name for name, count in counts.items() if count]
    if last_flag:
        chosen.append(last_flag)
    if len(chosen) > 1:
        raise ValueError(f"--{chosen[0]} and --{chosen[1]} do not combine")
    (name,) = chosen or ["codec"]
    command = bench.commands[name]
    taken = {parameter.name for parameter in command.params}
    for parameter in ctx.command.params:
        source = ctx.get_parameter_source(parameter.name or "")
        if parameter.name in options.keys() - taken and source is ParameterSource.COMMANDLINE:
            logger.warning("bench %s takes no %s, so that is ignored", name, parameter.opts[0])
    options["count"] = counts.get(name)
    ctx.invoke(command, **{key: value for key, value in options.items() if key in taken})
