"""`sparsecast watch` in a real window, and under Ctrl-C."""

import io
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import Image

import sparsecast
from sparsecast_client import publish
from tests.support import COMMAND, eventually, ffmpeg, program, publishing

RED = np.full((240, 320, 3), (220, 30, 30), np.uint8)


@pytest.fixture
def display(monkeypatch):
    command = [program("Xvfb"), "-displayfd", "1", "-screen", "0", "640x480x24", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as screen:
        monkeypatch.setenv("DISPLAY", f":{screen.stdout.readline().strip()}")
        yield
        screen.terminate()


def shows_red():
    grab = ["-f", "x11grab", "-i", os.environ["DISPLAY"], "-frames:v", 1, "-f", "apng", "-"]
    screen = np.asarray(Image.open(io.BytesIO(ffmpeg(*grab))).convert("RGB"), int)
    return (np.abs(screen - RED[0, 0]).max(axis=2) < 10).sum() > 0.9 * 240 * 320


@pytest.mark.parametrize(
    ("first", "ending"), [("av, cv2", "Ctrl-C"), ("cv2, av", "q"), ("sys", "q")]
)
def test_the_window_shows_the_stream_and_closes_even_while_it_is_offline(
    serve, display, first, ending
):
    url = serve().url("cam")
    code = f"import {first}; from sparsecast_tools.cli import main; main()"
    with subprocess.Popen([sys.executable, "-c", code, "watch", url]) as watcher:
        try:
            with publish(url) as stream:
                stream.send(RED)
                eventually(shows_red, 60)
            if ending == "q":
                xdotool = [program("xdotool"), "mousemove", "150", "150", "key", "q"]

                def quits():
                    """A key is lost if it comes before the window has the focus."""
                    subprocess.run(xdotool, check=True)
                    return watcher.poll() is not None

                eventually(quits)
            else:
                watcher.send_signal(signal.SIGINT)
            assert watcher.wait(20) == 0
        finally:
            watcher.kill()


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.y4m", "a.spc"])
def test_ctrl_c_leaves_a_whole_file_or_says_that_there_is_none(serve, tmp_path, name):
    server, path = serve(), tmp_path / name

    def interrupted(is_time):
        command = [*COMMAND, "watch", server.url("cam"), "-o", path, "-f"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as watcher:
            eventually(is_time, 60)
            for _ in range(2):
                watcher.send_signal(signal.SIGINT)
                time.sleep(0.002)
            return watcher.stderr.read(), watcher.wait(20)

    with publishing(server.url("cam")):
        assert interrupted(path.exists) == ("", 0)
    with sparsecast.open(path) as reader:
        assert len(list(reader)) >= 1 and not reader.warnings
    before, tasks = (
        path.read_bytes(),
        eventually(lambda: not server.streams() and server.metric("sparsecast_tasks")),
    )
    said, status = interrupted(lambda: server.metric("sparsecast_tasks") > tasks + 2)
    assert "no frame had come" in said and status == 1
    assert path.read_bytes() == before
