"""How long a key takes from a viewer to the publisher's program, while the video plays."""

import random
import time
from contextlib import ExitStack
from typing import Any

import numpy as np

from sparsecast_client import Publisher, Viewer, publish, watch
from sparsecast_client.input.event import Kind

from .codec import Clip
from .server import free_port, playing, running_server
from .throttle import Throttle

_THIN_BITRATE = 200e3
_THIN_ROUND_TRIP = 0.04
_GREEDY_BITRATE = "2.4M"  # of which a sixteenth is the largest rendition that fits the thin link
_SETTLING_SECONDS = 3
_KEYS = 100
_KEY = {"key": "w", "code": "KeyW", "repeat": False, "modifiers": []}


def _key_seconds(stream: Publisher, viewer: Viewer) -> list[float]:
    events = stream.events(timeout=10)
    pauses = random.Random(0)  # so that the keys fall at every phase of a frame
    times = []
    for number in range(_KEYS):
        time.sleep(pauses.uniform(0.01, 0.06))
        kind = Kind.KEY_UP if number % 2 else Kind.KEY_DOWN
        began = time.perf_counter()
        viewer._downlink.send(kind, _KEY)
        if not any(event.kind == kind for event in events):
            raise TimeoutError("a key did not arrive")
        times.append(time.perf_counter() - began)
    return times


def _measure(clip: Clip, port: int, thin_end: str | None) -> dict[str, Any]:
    with ExitStack() as stack:
        link = stack.enter_context(Throttle("127.0.0.1", port, _THIN_BITRATE, _THIN_ROUND_TRIP))
        publisher_url, viewer_url = (
            f"http://127.0.0.1:{link.port if end == thin_end else port}/streams/{thin_end or 'cam'}"
            for end in ("publisher", "viewer")
        )
        stream = stack.enter_context(publish(publisher_url, bitrate=_GREEDY_BITRATE))
        stack.enter_context(playing(stream, clip.frames))
        viewer = stack.enter_context(watch(viewer_url, timeout=30))
        next(viewer)
        time.sleep(_SETTLING_SECONDS)
        carried = link.carried_bytes
        began = time.monotonic()
        times = _key_seconds(stream, viewer)
        load = 8 * (link.carried_bytes - carried) / (time.monotonic() - began) / _THIN_BITRATE
    return {
        "link": f"the {thin_end}'s at 200 kbit/s" if thin_end else "loopback",
        "link_load": load,
        "link_delay_ms": 500 * _THIN_ROUND_TRIP if thin_end else 0,
        "median_ms": 1000 * float(np.median(times)),
        "p95_ms": 1000 * float(np.percentile(times, 95)),
    }


def key_delays(clip: Clip) -> list[dict[str, Any]]:
    """Returns a row for loopback, and one for each end behind a thin link."""
    port = free_port()
    with running_server("--port", str(port)):
        return [_measure(clip, port, end) for end in (None, "viewer", "publisher")]
