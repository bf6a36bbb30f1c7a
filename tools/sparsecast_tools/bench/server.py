"""A server in a process of its own, for a benchmark to measure."""

import socket
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle

from sparsecast import Frame
from sparsecast_client import Publisher

from .codec import back_and_forth


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as free:
        return int(free.getsockname()[1])


@contextmanager
def playing(stream: Publisher, frames: Sequence[Frame], fps: float = 30) -> Iterator[None]:
    """Sends the frames back and forth, from a thread."""
    stop = threading.Event()

    def play() -> None:
        for frame in cycle(back_and_forth(frames)):
            stream.send(frame)
            if stop.wait(1 / fps):
                return

    thread = threading.Thread(target=play)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def running_server(*flags: str) -> Iterator[None]:
    """Enters once the server has announced itself."""
    command = [sys.executable, "-u", "-m", "sparsecast_tools", "serve", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout
            server.stdout.readline()
            yield
        finally:
            server.terminate()
