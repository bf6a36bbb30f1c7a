"""Each how-to's code, run as its page says, with a user at the other end."""

import re
import subprocess
import sys
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

import sparsecast
from sparsecast_tools.bench.throttle import Throttle
from tests.support import COMMAND, ROOT, clip, eventually, free_port, get, process, tone


def blocks(page, port):
    text = (ROOT / "docs" / "how-to" / f"{page}.md").read_text()
    return re.findall(r"```\w+\n(.+?)```", re.sub(r"\b8000\b", str(port), text), re.S)


def running(code, port):
    return process([sys.executable, "-c", code], port)


def printed(code, **options):
    return subprocess.check_output([sys.executable, "-c", code], text=True, **options)


@contextmanager
def opened(browser, url):
    with browser.new_page() as page:
        page.goto(url)
        expect(page.locator("sparsecast-player[controlling]").first).to_be_visible(timeout=30000)
        yield page


def test_a_script_runs_until_q_is_pressed_in_the_browser(tmp_path, browser):
    port = free_port()
    (tmp_path / "edges.py").write_text(blocks("headless", port)[0])
    with (
        process([*COMMAND, "run", "--port", port, tmp_path / "edges.py"], port) as script,
        opened(browser, f"http://127.0.0.1:{port}/") as page,
    ):
        expect(page.get_by_text("threshold")).to_be_visible()
        page.keyboard.press("q")
        assert script.wait(20) == 0


def test_a_detectors_odd_moment_is_found_and_exported(tmp_path):
    port = free_port()
    base = f"http://127.0.0.1:{port}"
    code = blocks("detector", port)[0].replace("history=300", f"history=300, port={port}")
    with running(code, port):
        eventually(lambda: b"dog" in get(base, "/api/streams/cam/search?label=dog")[1], 60)
        export = ["export", f"{base}/streams/cam", tmp_path / "odd.mp4", "--from", "-30", "--draw"]
        subprocess.run([*COMMAND, *export], check=True)
    frames = list(sparsecast.open(tmp_path / "odd.mp4"))
    assert len(frames) > 10
    assert frames[-1].planes[1].std() > 1, "only the drawing has any colour"


def test_a_robot_moves_while_its_key_is_held(serve, browser):
    server = serve()
    robot, reader = blocks("robot", server.port)
    with running(robot, server.port), opened(browser, server.url("front,rear")) as page:
        assert printed(reader) == "5000 mm ahead\n"
        page.keyboard.down("w")
        eventually(lambda: int(printed(reader).split()[0]) < 5000)


def test_a_monitor_records_motion_with_its_sound(serve, tmp_path):
    with sparsecast.open(tmp_path / "door.mkv", "w", fps=10, audio=True) as writer:
        background = clip(1, 320, 240)[0].to_rgb()
        for number in range(40):
            image = background.copy()
            image[100:160, 6 * number :][:, :30] = 250, 250, 0
            writer.write(image)
            writer.write_audio(tone(0.1))
    settings, reader = blocks("monitor", 0)
    (tmp_path / "monitor.toml").write_text(re.sub(r"rtsp://[^\"]+", "door.mkv", settings))
    server = serve("--config", "monitor.toml", cwd=tmp_path)
    eventually(lambda: sum(file.stat().st_size for file in tmp_path.rglob("*.spc")) > 20000, 60)
    server.stop()
    assert float(printed(reader, cwd=tmp_path).splitlines()[1].split()[0]) > 0.3


def test_results_come_back_over_a_thin_link_in_the_cameras_own_pixels():
    port = free_port()
    server = blocks("remote-results", port)[0]
    with running(server, port), Throttle("127.0.0.1", port, 2e5) as link:
        camera = blocks("remote-results", link.port)[1]
        x, y = printed(camera).splitlines()[-1].split()
    assert (int(x), int(y)) == pytest.approx((300, 100), abs=2)
