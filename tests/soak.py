"""Ten minutes of churn, sources that drop out and recording: `python -m tests.soak [SECONDS]`."""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sparsecast
from tests.support import COMMAND, Server, clip, eventually, publishing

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


def churn(server, seconds, chance):
    flags = ["--viewers", "50", "--churn", "8", "--throttle", "200k", "--warm-up", "0"]
    command = [*COMMAND, "load", server.url("demo"), *flags, "--seconds", str(seconds)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as load:
        while load.poll() is None:
            frames = clip(8, *chance.choice([(320, 180), (640, 360)]))
            with publishing(server.url("door"), frames, encode=chance.choice(["local", "server"])):
                time.sleep(4 * chance.random())
            time.sleep(chance.random())
    assert not load.returncode


def main(seconds=600):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        flags = "--demo", "--record", folder / "archive", "--segment-seconds", 20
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
