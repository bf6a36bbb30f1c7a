"""Ten minutes of every feature at once, with churn: `python -m tests.soak [SECONDS]`."""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sparsecast
from sparsecast_client import publish, watch
from tests.support import COMMAND, Server, clip, depth_map, eventually, tone

SERIES = {
    "MB": "process_resident_memory_bytes",
    "tasks": "sparsecast_tasks",
    "threads": "sparsecast_threads",
    "files and sockets": "process_open_fds",
}
ROUNDS = 10


def at_rest(server):
    """Once only the demo is left, and its last viewer has gone."""
    eventually(lambda: [each["viewers"] for each in server.streams().values()] == [0], 60)
    time.sleep(3)
    readings = {name: server.metric(series) for name, series in SERIES.items()}
    return readings | {"MB": round(readings["MB"] / 1e6)}


def visit(server, chance):
    """A publisher and a driver come, use every kind of message, ask for the past, and leave."""
    url, depth = server.url("door"), depth_map()[::4, ::4]
    frames = clip(8, *chance.choice([(320, 180), (640, 360)]))
    encode = chance.choice(["local", "server"])
    with publish(url, encode=encode) as stream, watch(url, arrays=True, audio=True) as viewer:
        for number in range(chance.randrange(20, 100)):
            data = {"boxes": [{"xyxy": [number, 9, 150, 90], "label": "cat"}]}
            stream.send(frames[number % 8], data, arrays={"depth": depth})
            stream.send_audio(tone(0.04))
            viewer.send({"number": number})
            viewer.send_audio(tone(0.04))
            time.sleep(0.04)
        assert stream.record("visit")
        assert next(viewer).arrays["depth"].shape == depth.shape
        assert all(list(each(0.2)) for each in (stream.events, stream.audio, viewer.audio))
    for route in "timeline", "search?label=cat", "thumbnail.jpg?at=-1", "clip.mp4?from=-3&draw=1":
        status, body = server.get(f"/api/streams/door/{route}")
        assert status == 200, (route, body)


def churn(server, seconds, chance):
    flags = ["--viewers", "50", "--churn", "8", "--throttle", "200k", "--warm-up", "0"]
    command = [*COMMAND, "load", server.url("demo"), *flags, "--seconds", str(seconds)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as load:
        while load.poll() is None:
            visit(server, chance)
            time.sleep(chance.random())
    assert not load.returncode


def main(seconds=600):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        flags = "--demo", "--record", folder / "archive", "--segment-seconds", 20, "--history", 10
        server = Server(folder / "log", *flags)
        try:
            rests = []
            for number in range(ROUNDS):
                churn(server, float(seconds) / ROUNDS, random.Random(number))
                rests.append(at_rest(server))
                print(rests[-1], flush=True)
        finally:
            server.stop()
        assert "Traceback" not in server.log.read_text(), server.log.read_text()
        files = list(folder.rglob("*.spc"))
        counts = [sum(1 for _ in sparsecast.open(file)) for file in files]
        print(f"{len(files)} recordings open, with {sum(counts)} frames")
        assert all(counts)
        middle, last = rests[ROUNDS // 2 - 1], rests[-1]
        assert last["MB"] < 1.1 * middle["MB"]
        assert all(last[name] <= middle[name] + 1 for name in SERIES if name != "MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
