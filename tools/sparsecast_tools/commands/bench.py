"""`bench` and `load`."""

import asyncio
import re
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import click
from uvicorn.loops.auto import auto_loop_factory

from sparsecast import Encoder
from sparsecast.frame import check_size
from sparsecast.settings import bit_rate
from sparsecast_client.address import Address
from sparsecast_kernels import BACKENDS
from sparsecast_kernels.layout import SOLVERS
from sparsecast_kernels.library import vector_level

from ..bench import codec, peers, solvers
from ..bench.load import full_viewer, light_viewer, summarise, troublemaker
from ..bench.throttle import Throttle
from .common import given, json_option, later_file, overwrite_option, quality_options, report


def _size(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"([0-9]+)x([0-9]+)", text)):
        raise ValueError(f"a size looks like 1280x720, not {text!r}")
    check_size(int(match[1]), int(match[2]))
    return int(match[1]), int(match[2])


@click.command()
@click.argument("clip", required=False)
@quality_options
@click.option(
    "--backend", type=click.Choice(BACKENDS), help="[default: the CPU, and a GPU if there is one]"
)
@click.option("--threads", type=click.IntRange(1), default=1)
@click.option("--frames", type=click.IntRange(1), default=60)
@click.option("--size", help="Scale the clip, as in 1280x720.")
@click.option(
    "--peers",
    "mode",
    flag_value="peers",
    help="Compare with x264, VP8, SVT-AV1, MJPEG and patch OMP.",
)
@click.option(
    "--scaling",
    "mode",
    flag_value="scaling",
    help="Measure threads, frame sizes and memory (Linux).",
)
@click.option(
    "--omp", "mode", flag_value="omp", help="Compare sparsecast.omp with SPAMS and scikit-learn."
)
@click.option("--browser", "mode", flag_value="browser", help="Time the decoder in Chromium.")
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
    plot: Path,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Measure the codec on CLIP, or on the generated demo at 720p."""
    options = given(options)
    facts: dict[str, Any] = {"vector_level": vector_level()}
    if mode == "omp":
        return report(facts | {"results": solvers.compare(options.get("backend", "cpu"))}, as_json)
    backends = dict.fromkeys(
        [Encoder(**options).backend]
        if "backend" in options
        else ["cpu", Encoder(**options).backend]
    )
    footage = codec.Clip.load(clip, frames, _size(size))
    facts |= {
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
        facts |= {"plot": str(plot), "results": rows}
    elif mode == "browser":
        from ..bench import browser

        facts |= browser.compare(footage, **options)
    elif mode == "scaling":
        facts |= codec.scaling(footage, **{"backend": "cpu"} | options)
    else:
        cases = [
            {"backend": b, "solver": s}
            for b in backends
            for s in SOLVERS
            if s == options.get("solver", s)
        ]
        facts["results"] = [case | codec.profile(footage, **options | case) for case in cases]
    report(facts, as_json)


@click.command()
@click.argument("url")
@click.option(
    "--viewers",
    type=click.IntRange(0),
    default=0,
    help="Viewers that acknowledge without decoding.",
)
@click.option("--throttle", help="Add a decoding viewer behind a link this thin, such as 200k.")
@click.option(
    "--round-trip", type=click.FloatRange(0), default=0, help="That link's round trip, in seconds."
)
@click.option(
    "--churn",
    type=click.IntRange(0),
    default=0,
    help="Clients that come, go, stall and send rubbish.",
)
@click.option("--seconds", type=click.FloatRange(1), default=20)
@click.option(
    "--warm-up", type=click.FloatRange(0), default=5, help="Seconds before measuring starts."
)
@click.option("--token", envvar="SPARSECAST_WATCH_TOKEN")
@click.option("--publish-token", envvar="SPARSECAST_PUBLISH_TOKEN", default="")
@json_option
def load(
    url: str,
    viewers: int,
    throttle: str | None,
    round_trip: float,
    churn: int,
    seconds: float,
    warm_up: float,
    token: str | None,
    publish_token: str,
    as_json: bool,
) -> None:
    """Watch the live stream at URL, on a server of your own, and report frame rates and delays.

    One viewer always decodes. Delay runs from the publisher's send, by its clock.
    """
    address, start = Address.parse(url, token), time.time() + warm_up
    end, parts = start + seconds, urlsplit(address.socket_url)

    async def measure(decoders: dict[str, str]) -> dict[str, Any]:
        full, light, trouble = await asyncio.gather(
            asyncio.gather(
                *(
                    asyncio.to_thread(full_viewer, at, address.token, end)
                    for at in decoders.values()
                )
            ),
            asyncio.gather(*(light_viewer(address, end) for _ in range(viewers))),
            asyncio.gather(
                *(troublemaker(address, publish_token, end, seed) for seed in range(churn))
            ),
        )
        groups = {name: [seen] for name, seen in zip(decoders, full, strict=True)} | {
            f"{viewers} light": light
        }
        rows = [summarise(name, group, start, end) for name, group in groups.items() if group]
        return {**sum(trouble, Counter[str]()), "results": rows}

    with ExitStack() as stack:
        decoders = {"1 decoding": address.socket_url}
        if throttle or round_trip:
            bitrate = bit_rate("--throttle", throttle) if throttle else float("inf")
            link = stack.enter_context(
                Throttle(parts.hostname or "", parts.port or 80, bitrate, round_trip)
            )
            decoders["1 throttled"] = parts._replace(netloc=f"127.0.0.1:{link.port}").geturl()
        with asyncio.Runner(loop_factory=auto_loop_factory()) as runner:
            report(runner.run(measure(decoders)), as_json)
