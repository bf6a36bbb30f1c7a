"""A page's keys, mouse, gamepad and messages, and results over its camera, in real Chromium."""

import subprocess
import sys
from itertools import islice

import pytest
from playwright.sync_api import Error, expect

from sparsecast_client import publish, watch
from sparsecast_tools.bench.throttle import Throttle
from tests.support import ROOT, clip, eventually, publishing
from tests.web.pictures import CAMERA, canvas

expect.set_options(timeout=30_000)

SEND = "(data) => document.querySelector('sparsecast-player').send(data)"
PLUG_IN_A_GAMEPAD = """() => {
  globalThis.pad = { index: 0, connected: true, axes: [0, 0], buttons: [{ value: 0 }] };
  navigator.getGamepads = () => [pad, null];
}"""


def controlling(page):
    expect(page.locator("sparsecast-player[controlling]")).to_have_count(1)
    canvas(page)
    return page


def take(stream, count):
    return [(event.kind, event.data) for event in islice(stream.events(20), count)]


def test_keys_go_only_to_a_publisher_that_listens_and_come_up_without_the_focus(nodes, visit):
    near, far = nodes
    with publishing(near.url("cam"), [CAMERA.at(5.25)]) as stream:
        page = visit(far.url("cam"))
        canvas(page)
        page.keyboard.press("x")
        assert page.evaluate(SEND, {"n": -3, "list": [0.5, None], "text": "<b>é"})
        event = next(stream.events(20))
        assert (event.data, event.timestamp) == (
            {"n": -3, "list": [0.5, None], "text": "<b>é"},
            5.25,
        )
        assert type(event.data["n"]) is int

        controlling(page).keyboard.down("w")
        page.evaluate("dispatchEvent(new Event('blur'))")
        pressed = {"key": "w", "code": "KeyW", "repeat": False, "modifiers": []}
        assert take(stream, 2) == [("key_down", pressed), ("key_up", pressed)]
        page.keyboard.down("a")
        assert take(stream, 1)[0][0] == "key_down"
        page.close()
        assert [kind for kind, _ in take(stream, 2)] == ["key_up", "left"]


def test_the_mouse_is_in_the_frames_pixels_under_a_smaller_rendition(serve, visit):
    server = serve()
    with publishing(server.url("cam"), clip(1, 1280, 720)) as stream:
        stream.events()
        page = controlling(visit(server.url("cam")))
        page.locator("sparsecast-player").evaluate(
            "(p) => (p.style.width = '320px', p.toggleAttribute('fit'))"
        )
        eventually(lambda: canvas(page).shape[1] == 320)
        box = page.locator("#player canvas").bounding_box()
        page.mouse.click(box["x"] + box["width"] / 4, box["y"] + box["height"] / 2)
        down = next(event.data for event in stream.events(20) if event.data["action"] == "down")
        assert (down["x"], down["y"]) == pytest.approx((320, 360), abs=4)
        assert (down["size"], down["button"], down["buttons"]) == ([1280, 720], "left", ["left"])


def test_send_explains_its_refusals_and_keeps_nothing_for_later(serve, visit):
    server = serve("--control-token", "c")
    with (
        publishing(server.url("cam"), [CAMERA]) as stream,
        Throttle("127.0.0.1", server.port) as link,
    ):
        with pytest.raises(Error, match="control token"):
            visit(server.url("cam")).evaluate(SEND, 1)
        page = visit(f"http://127.0.0.1:{link.port}/streams/cam#token=c")
        with pytest.raises(Error, match="16000 bytes"):
            page.evaluate(SEND, "x" * 16_001)
        assert page.evaluate(SEND, "first") and take(stream, 1) == [("message", "first")]
        link.bitrate = 0
        page.evaluate(SEND, "held back")
        assert take(stream, 1) == [("left", None)]
        link.bitrate = float("inf")
        event = eventually(lambda: page.evaluate(SEND, "fresh") and next(stream.events(0.2), None))
        assert event.data == "fresh"


def test_the_robot_is_driven_by_keys_and_a_gamepad_and_stops_when_its_driver_goes(serve, visit):
    url = serve().url("robot")
    with subprocess.Popen([sys.executable, ROOT / "examples" / "robot.py", url]) as robot:
        try:
            with watch(url, timeout=60) as viewer:
                start = next(viewer).data["pose"]
                page = controlling(visit(url))
                page.keyboard.down("ArrowUp")
                eventually(lambda: next(viewer).data["pose"][0] > start[0] + 20)
                page.keyboard.up("ArrowUp")
                eventually(lambda: next(viewer).data["speed"] == 0)
                page.evaluate(PLUG_IN_A_GAMEPAD)
                page.evaluate("pad.axes = [1, 0.5]")
                eventually(
                    lambda: (data := next(viewer).data)["speed"] == -0.5 and data["pose"][2] > 0
                )
                page.close()
                eventually(lambda: next(viewer).data["speed"] == 0)
        finally:
            robot.kill()


def test_the_wall_sends_no_input(serve, visit):
    server = serve()
    with publish(server.url("cam")) as stream:
        stream.events()
        stream.send(CAMERA)
        page = visit(server.base)
        canvas(page)
        page.locator("canvas").hover()
        assert list(stream.events(0.5)) == []


def test_the_publish_page_draws_results_over_its_own_camera(mounted, visit):
    app = mounted()
    box = {"xyxy": [80, 60, 160, 120], "label": "<b>cat"}
    app.service.process("cam", "cats", lambda frame: {"boxes": [box]})
    page = visit(f"{app.base}/publish")
    page.get_by_role("button", name="Share camera").click()
    expect(page.locator(".stage svg text")).to_have_text("<b>cat")
    expect(page.locator("sparsecast-player")).to_be_hidden()
    video = page.locator("video").bounding_box()
    drawn = page.evaluate("document.querySelector('.stage path').getBoundingClientRect().toJSON()")
    assert video["width"] / video["height"] == pytest.approx(4 / 3, abs=0.02)
    assert drawn["x"] == pytest.approx(video["x"] + video["width"] / 4, abs=4)
    assert drawn["y"] == pytest.approx(video["y"] + video["height"] / 4, abs=4)
