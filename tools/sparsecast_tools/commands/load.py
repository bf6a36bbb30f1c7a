"""`load`."""

import asyncio
import gc
import time
from collections import Counter
from contextlib import ExitStack
from typing import Any
from urllib.parse import urlsplit

import click
from uvicorn.loops.auto import auto_loop_factory

from sparsecast.arguments import bit_rate
from sparsecast_client.address import Address

from ..bench.load import crowd, full_viewer, summarise, troublemaker
from ..bench.throttle import Throttle
from .options import json_option, watch_token_option
from .report import report


@click.command()
@click.argument("url")
@click.option(
    "--viewers",
    type=click.IntRange(0),
    default=0,
    help="Viewers that acknowledge without decoding.",
)
@click.option("--audio", is_flag=True, help="Those viewers take the sound too.")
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
@click.option("--seconds", type=click.FloatRange(1), default=20, help="How long to measure.")
@click.option(
    "--warm-up", type=click.FloatRange(0), default=5, help="Seconds before measuring starts."
)
@watch_token_option
@click.option("--publish-token", envvar="SPARSECAST_PUBLISH_TOKEN", default="", help="For --churn.")
@json_option
def load(
    url: str,
    viewers: int,
    audio: bool,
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
    gc.disable()  # a pass over millions of sightings would count as delay
    address = Address.parse(url, token)
    start = time.time() + warm_up
    end = start + seconds
    parts = urlsplit(address.socket_url)

    async def measure(decoders: dict[str, str]) -> dict[str, Any]:
        full, (light, refused), trouble = await asyncio.gather(
            asyncio.gather(
                *(
                    asyncio.to_thread(full_viewer, at, address.token, end)
                    for at in decoders.values()
                )
            ),
            crowd(address, viewers, end, audio),
            asyncio.gather(
                *(troublemaker(address, publish_token, end, seed) for seed in range(churn))
            ),
        )
        groups = {name: [seen] for name, seen in zip(decoders, full, strict=True)} | {
            f"{len(light)} light": light
        }
        rows = [summarise(name, group, start, end) for name, group in groups.items() if group]
        return {**sum(trouble, Counter(refused=refused)), "results": rows}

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
