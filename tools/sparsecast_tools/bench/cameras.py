"""Many cameras on one server, each watched, with the cameras and viewers on the same machine."""

import asyncio
import time
from contextlib import ExitStack
from typing import Any

from sparsecast_client import Publisher, StreamError, publish
from sparsecast_client.address import Address

from .codec import Clip, back_and_forth
from .light_viewer import Sighting, light_viewer
from .load import summarise
from .server import free_port, running_server

_FPS = 15
_WARM_UP_SECONDS = 6
_SECONDS = 12


async def _send(stream: Publisher, clip: Clip, phase: float, until: float) -> None:
    cycle = back_and_forth(clip.frames)
    start = time.time() + phase / _FPS
    for number in range(round((until - start) * _FPS)):
        await asyncio.sleep(start + number / _FPS - time.time())
        stream.send(cycle[(number + round(phase * len(cycle))) % len(cycle)])


async def _watch(url: str, until: float) -> list[Sighting]:
    try:
        return await light_viewer(Address.parse(url), until)
    except StreamError:
        return []


async def _run(clip: Clip, streams: dict[str, Publisher]) -> dict[str, Any]:
    start = time.time() + _WARM_UP_SECONDS
    end = start + _SECONDS
    cameras = (
        _send(stream, clip, number / len(streams), end + 1)
        for number, stream in enumerate(streams.values())
    )
    viewers = (_watch(url, end) for url in streams)
    seen, _ = await asyncio.gather(asyncio.gather(*viewers), asyncio.gather(*cameras))
    return summarise(f"{len(streams)} cameras at {_FPS} fps", seen, start, end)


def watched(clip: Clip, count: int) -> dict[str, Any]:
    """The cameras send raw frames, so the server encodes them all."""
    port = free_port()
    flags = "--port", str(port), "--max-streams", str(count)
    with running_server(*flags), ExitStack() as stack:
        urls = [f"http://127.0.0.1:{port}/streams/cam{number}" for number in range(count)]
        streams = {url: stack.enter_context(publish(url, encode="server")) for url in urls}
        return asyncio.run(_run(clip, streams))
