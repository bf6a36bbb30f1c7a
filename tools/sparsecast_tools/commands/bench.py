"""`bench`."""

import re
from pathlib import Path
from typing import Any

import click

from sparsecast import Encoder
from sparsecast.frame import check_size
from sparsecast_kernels import BACKENDS
from sparsecast_kernels.layout import SOLVERS
from sparsecast_kernels.library import vector_level

from ..bench import busy_core, cameras, codec, links, live, peers, scaling, solvers, streams
from .options import given, json_option, overwrite_option, quality_options
from .outputs import later_file
from .report import report


def _size(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"([0-9]+)x([0-9]+)", text)):
        raise ValueError(f"a size looks like 1280x720, not {text!r}")
    check_size(int(match[1]), int(match[2]))
    return int(match[1]), int(match[2])


@click.command()
@click.argument("clip", required=False)
@quality_options()
@click.option(
    "--backend",
    type=click.Choice(BACKENDS),
    help="Where the kernels run.  [default: the CPU, and any GPU]",
)
@click.option("--threads", type=click.IntRange(1), default=1, help="CPU threads.")
@click.option("--frames", type=click.IntRange(1), default=60, help="How many to code.")
@click.option("--size", help="Scale the clip, as in 1280x720.")
@click.option(
    "--peers",
    "mode",
    flag_value="peers",
    help="Compare with x264, VP8, SVT-AV1, MJPEG and patch OMP, at fixed qps and as live streams.",
)
@click.option(
    "--scaling",
    "mode",
    flag_value="scaling",
    help="Measure threads, frame sizes, the slowest frame and memory (Linux).",
)
@click.option(
    "--omp", "mode", flag_value="omp", help="Compare sparsecast.omp with SPAMS and scikit-learn."
)
@click.option("--browser", "mode", flag_value="browser", help="Time the codec in Chromium.")
@click.option(
    "--links",
    "mode",
    flag_value="links",
    help="Stream over a lossy link whose rate changes, beside x264 and JPEG (Linux, as root).",
)
@click.option(
    "--streams",
    "stream_count",
    type=click.IntRange(1, 1024),
    help="Encode this many streams at once, and give their total frame rate.",
)
@click.option(
    "--cameras",
    "camera_count",
    type=click.IntRange(1, 1024),
    help="Publish this many 15 fps cameras to a server of its own, and watch each.",
)
@click.option(
    "--busy-core",
    "busy_loops",
    type=click.IntRange(1, 64),
    help="Encode a live 30 fps source on one processor, beside this many busy loops (Linux).",
)
@click.option(
    "--plot", type=Path, default="rate-distortion.svg", help="Where --peers writes its SVG plot."
)
@overwrite_option
@json_option
def bench(
    clip: str | None,
    frames: int,
    size: str | None,
    mode: str | None,
    stream_count: int | None,
    camera_count: int | None,
    busy_loops: int | None,
    plot: Path,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Measure the codec on CLIP, or on the generated demo at 720p."""
    options = given(options)
    if sum(map(bool, (mode, stream_count, camera_count, busy_loops))) > 1:
        raise ValueError("--streams, --busy-core and the other kinds of measurement do not combine")
    fields: dict[str, Any] = {"vector_level": vector_level()}
    if mode == "omp":
        return report(fields | {"results": solvers.compare(options.get("backend", "cpu"))}, as_json)
    backends = dict.fromkeys(
        [Encoder(**options).backend]
        if "backend" in options
        else ["cpu", Encoder(**options).backend]
    )
    footage = codec.Clip.load(clip, frames, _size(size))
    fields |= {
        "clip": clip or "demo",
        "size": f"{footage.frames[0].width}x{footage.frames[0].height}",
        "frames": len(footage.frames),
    }
    if mode == "peers":
        if options.keys() & {"qp", "bitrate"}:
            raise ValueError("--peers sets its own qps")
        with later_file(plot, overwrite, [clip or ""], [".svg"]) as save:
            rows, picture = peers.compare(footage, **{"backend": "cpu"} | options)
            save(picture)
        live_rows = live.compare(footage, **{"backend": "cpu"} | options)
        fields |= {"plot": str(plot), "results": rows, "live_results": live_rows}
    elif mode == "browser":
        from ..bench import browser

        fields |= browser.compare(footage, **options)
    elif mode == "links":
        fields["results"] = links.compare(footage)
        fields["join_results"] = links.joins(footage)
    elif mode == "scaling":
        fields |= scaling.scaling(footage, **{"backend": "cpu"} | options)
    elif camera_count:
        fields["results"] = [cameras.watched(footage, camera_count)]
    elif busy_loops:
        fields["results"] = busy_core.compare(footage, busy_loops)
    elif stream_count:
        fields["results"] = [
            streams.total_rate(footage, stream_count, **options | {"backend": backend})
            for backend in backends
        ]
    else:
        cases = [
            {"backend": b, "solver": s}
            for b in backends
            for s in SOLVERS
            if s == options.get("solver", s)
        ]
        fields["results"] = [case | codec.profile(footage, **options | case) for case in cases]
    report(fields, as_json)
