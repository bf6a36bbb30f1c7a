"""A server in a process of its own, for a benchmark to measure."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager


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
