"""Runs a script under `sparsecast run`, and reads what it prints."""

import queue
import re
import subprocess
import textwrap
import threading
from contextlib import contextmanager

from tests.support import COMMAND


class Script:
    def __init__(self, process):
        self.process = process
        self.errors = []
        self._lines = queue.SimpleQueue()
        self._links = queue.SimpleQueue()
        threading.Thread(target=self._read_output, daemon=True).start()
        threading.Thread(target=self._read_errors, daemon=True).start()

    def _read_output(self):
        for line in self.process.stdout:
            self._lines.put(line.strip())

    def _read_errors(self):
        for line in self.process.stderr:
            self.errors.append(line)
            if found := re.search(r"windows at (\S+)", line):
                self._links.put(found[1])

    def link(self):
        return self._links.get(timeout=60)

    def line(self):
        try:
            return self._lines.get(timeout=30)
        except queue.Empty:
            raise AssertionError("".join(self.errors)) from None


@contextmanager
def running(folder, code, *flags, arguments=()):
    path = folder / "script.py"
    path.write_text(
        "import functools; print = functools.partial(print, flush=True)\n" + textwrap.dedent(code)
    )
    command = [*COMMAND, "run", "--port", "0", *flags, path, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.PIPE}
    process = subprocess.Popen(command, text=True, cwd=folder, **pipes)
    try:
        yield Script(process)
    finally:
        process.kill()
        process.wait()
