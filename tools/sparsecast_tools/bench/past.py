"""How quickly a server shows the past: a day's and a week's timeline and search, and a seek."""

import os
import random
import sqlite3
import statistics
import tempfile
import time
import urllib.request
from collections.abc import Iterable
from contextlib import closing
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np

from sparsecast import Dictionary, Frame
from sparsecast.encoding.live import LiveEncoder, Quality
from sparsecast.files.folders import segment_name
from sparsecast.files.spc_writer import PacketFile
from sparsecast_server import Settings
from sparsecast_server.recording.archive import Archive
from sparsecast_server.recording.indexer import INDEX_NAME

from .chromium import chromium
from .codec import Clip, back_and_forth
from .server import free_port, running_server

_START = 1_700_000_000
_CAMERAS = 10
_MINUTES = {"a day": 1440, "a week": 7 * 1440}
_REQUESTS = 9
_SEEK_SECONDS = 24
_SEEK = """(time) => new Promise((resolve) => {
  const began = performance.now();
  player.addEventListener("picture", () => resolve(performance.now() - began), { once: true });
  player.showPast({ time, isKept: true });
})"""


def _record(path: Path, frames: Iterable[Frame], fps: float) -> None:
    path.parent.mkdir(parents=True)
    dictionary = Dictionary.load("default")
    encoder = LiveEncoder(Quality(), dictionary)
    with closing(PacketFile(path)) as file:
        for number, frame in enumerate(frames):
            file.append(encoder.encode(frame, number / fps), number / fps, dictionary)


def _fill(root: Path, minutes: int) -> None:
    """Every minute is a link to one file, in which a cat passes, and takes that file's marks."""
    picture = Frame.from_rgb(np.zeros((16, 16), np.uint8))
    first = segment_name(_START)
    frames = [picture.with_data({"label": "cat"} if 20 < n < 30 else None) for n in range(61)]
    cameras = [f"cam{number}" for number in range(_CAMERAS)]
    archive = Archive(root, Settings())
    for camera in cameras:
        _record(root / camera / first, frames, 1)
        archive.catch_up(camera)
    later = [(segment_name(_START + 60 * minute), 60 * minute) for minute in range(1, minutes)]
    for camera in cameras:
        for name, _ in later:
            os.link(root / camera / first, root / camera / name)
    with closing(sqlite3.connect(root / INDEX_NAME)) as database, database:
        database.execute("CREATE TEMP TABLE later (name, shift)")
        database.executemany("INSERT INTO later VALUES (?, ?)", later)
        database.execute(
            "INSERT INTO segments SELECT folder, name, size, modified, scanned FROM segments, later"
        )
        database.execute(
            "INSERT INTO marks SELECT folder, name, kind, label, start + shift, end + shift "
            "FROM marks, later"
        )


def _request_milliseconds(url: str) -> float:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    times = []
    for _ in range(_REQUESTS):
        began = time.perf_counter()
        with opener.open(url) as response:
            response.read()
        times.append(time.perf_counter() - began)
    return 1000 * statistics.median(times)


def request_times() -> list[dict[str, Any]]:
    """Returns a row for a day of ten cameras, and one for a week."""
    rows = []
    for span, minutes in _MINUTES.items():
        with tempfile.TemporaryDirectory() as folder:
            _fill(Path(folder), minutes)
            port = free_port()
            with running_server("--port", str(port), "--record", folder):
                time.sleep(3)  # for its first look at every file
                routes = {
                    "timeline": "timeline",
                    "search": "search?label=cat",
                    "search_100": "search?label=cat&limit=100",
                }
                base = f"http://127.0.0.1:{port}/api/streams/cam0"
                times = {
                    f"{name}_ms": _request_milliseconds(f"{base}/{route}")
                    for name, route in routes.items()
                }
        rows.append({"recorded": span, "files": _CAMERAS * minutes, **times})
    return rows


def seek_times(clip: Clip) -> dict[str, float]:
    """Times seeks to random moments of a recording at 30 fps, up to their painting in Chromium."""
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        frames = islice(cycle(back_and_forth(clip.frames)), 30 * _SEEK_SECONDS)
        _record(Path(folder, "cam", segment_name(_START)), frames, 30)
        port = free_port()
        with running_server("--port", str(port), "--record", folder):
            page = browser.new_page()
            page.goto(f"http://127.0.0.1:{port}/streams/cam")
            page.wait_for_selector("sparsecast-player[state=offline]")
            moments = random.Random(0).sample(range(30 * _SEEK_SECONDS), 20)
            times = [page.evaluate(_SEEK, _START + moment / 30) for moment in moments]
    return {"median_seek_ms": statistics.median(times), "slowest_seek_ms": max(times)}
