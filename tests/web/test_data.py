"""A frame's data, processed streams and multipart JPEG, in real Chromium."""

import sys

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

import sparsecast
from sparsecast import shapes
from sparsecast.files.convert import resized
from sparsecast_client import publish, watch
from tests.support import ROOT, clip, eventually, free_port, process
from tests.web.pictures import CAMERA, canvas
from tests.web.shapes import DRAWN, WARNED

expect.set_options(timeout=30_000)

MARKUP = "<img src=x onerror=alert(1)>"
DATA = {
    "boxes": [
        {"xyxy": [80, 60, 240, 180], "label": MARKUP, "score": 0.876, "id": 7, "color": "red"},
        [250, 2, 318, 60],
        {"xyxy": "nonsense", "label": "unseen"},
        None,
    ],
    "points": [[40, 200], {"xy": [60, 200], "label": "nose", "color": "url(/elsewhere)"}],
    "lines": [[0, 239, 100, 220], {"points": [[200, 200], [260, 230], [300, 200]]}],
    "text": ["first\nsecond", {"text": "placed", "xy": [140, 220]}],
}
CAPTIONS = [f"#7 {MARKUP} 0.88", "nose", "first", "second", "placed"]
_SHARES = """() => {
  const picture = document.querySelector("canvas").getBoundingClientRect();
  const box = document.querySelector("path[stroke=red]"), { x, y, width, height } = box.getBBox();
  return [[x, y], [x + width, y + height]].flatMap((corner) => {
    const shown = new DOMPoint(...corner).matrixTransform(box.getScreenCTM());
    return [(shown.x - picture.x) / picture.width, (shown.y - picture.y) / picture.height];
  });
}"""


def box_is_in_place(page):
    return page.evaluate(_SHARES) == pytest.approx([0.25, 0.25, 0.75, 0.75], abs=0.01)


def test_the_player_draws_the_data_at_any_size(serve, visit):
    server = serve()
    page = visit(server.url("cam"))
    page.evaluate("player.addEventListener('picture', ({ detail }) => window.last = detail)")
    with publish(server.url("cam")) as stream:
        stream.send(CAMERA, data=DATA)
        expect(page.locator("svg text")).to_have_text(CAPTIONS)
        assert page.evaluate("[last.data, last.dataSize]") == [DATA, [320, 240]]
        assert not page.locator("img[src], [stroke^=url]").count()
        eventually(lambda: box_is_in_place(page))
        stream.send(resized(CAMERA.with_data(DATA), 160, 120))
        page.set_viewport_size({"width": 360, "height": 640})
        eventually(lambda: canvas(page).shape[1] == 160 and box_is_in_place(page))
        page.get_by_role("button", name="Data").click()
        expect(page.locator("#player").get_by_text("nose")).to_be_hidden()
        page.get_by_role("button", name="Data").click()
        expect(page.locator("#player").get_by_text("nose")).to_be_visible()
        stream.send(CAMERA)
        expect(page.locator("svg text")).to_have_count(0)


def test_a_recording_is_drawn_too(serve, visit, tmp_path):
    with sparsecast.open(tmp_path / "boxes.spc", "w") as writer:
        writer.write(CAMERA.with_data(DATA))
    page = visit(f"{serve().base}/recordings")
    page.set_input_files("#file", tmp_path / "boxes.spc")
    expect(page.locator("svg text")).to_have_text(CAPTIONS)


def test_a_failing_function_is_shown_as_a_state(mounted, visit):
    app = mounted()
    app.service.process("cam", "out", lambda frame: frame if frame.data else 1 / 0)
    page = visit(f"{app.base}/streams/out")
    expect(page.get_by_role("status")).to_have_text("Offline")
    app.service.push("cam", CAMERA)
    expect(page.get_by_role("status")).to_have_text("Processing failed with ZeroDivisionError.")
    app.service.push("cam", CAMERA, {"text": "well"})
    expect(page.locator("#state")).to_have_text("live")
    expect(page.locator("#player").get_by_text("well")).to_be_visible()


def test_the_detector_example_shows_beside_the_camera(visit):
    example = ROOT / "examples" / "detector.py"
    assert len(example.read_text().splitlines()) < 30
    port = free_port()
    command = [sys.executable, "-m", "uvicorn", "--app-dir", example.parent, "--port", port]
    with process([*command, "detector:app"], port):
        page = visit(f"http://127.0.0.1:{port}/publish")
        page.get_by_role("button", name="Share camera").click()
        expect(page.locator("sparsecast-player svg text")).to_have_text("QR codes: 0")
        page.get_by_role("button", name="Stop").click()
        expect(page.locator("sparsecast-player")).to_have_count(0)
        code = cv2.QRCodeEncoder.create().encode("hello").repeat(8, 0).repeat(8, 1)
        base = f"http://127.0.0.1:{port}/streams"
        with publish(f"{base}/cam") as stream, watch(f"{base}/codes", timeout=20) as viewer:
            stream.send(cv2.copyMakeBorder(code, *[40] * 4, cv2.BORDER_CONSTANT, value=255))
            (box,) = next(frame for frame in viewer if frame.width != 320).data["boxes"]
    assert box["label"] == "hello" and box["xyxy"] == pytest.approx([56, 56, 224, 224], abs=3)


def test_an_img_plays_multipart_jpeg(serve, visit):
    server = serve("--watch-token", "hush")
    page = visit(f"{server.base}/recordings")
    with publish(server.url("cam")) as stream:
        stream.send(CAMERA)
        eventually(lambda: server.streams("hush"))
        page.evaluate("document.body.append(window.image = new Image())")
        page.evaluate("image.src = 'api/streams/cam/stream.mjpg?token=hush'")
        eventually(lambda: page.evaluate("image.naturalWidth") == 320)
        stream.send(clip(1)[0])
        eventually(lambda: page.evaluate("image.naturalWidth") == 64)


def test_what_detectors_give_is_drawn_without_a_warning(serve, visit, caplog, monkeypatch):
    monkeypatch.setattr(shapes, "_warned", set())
    server = serve()
    page = visit(server.url("cam"))
    with publish(server.url("cam")) as stream:
        for number, (key, value, path) in enumerate(DRAWN):
            stream.send(CAMERA, {key: value, "text": f"case {number}"})
            expect(
                page.locator("#player").get_by_text(f"case {number}", exact=True)
            ).to_be_visible()
            paths = page.locator("sparsecast-player > svg path").all()
            assert "".join(each.get_attribute("d") for each in paths) == path, (key, value)
        box = {"xyxy": [[9, 90, 99, 99]], "score": [[0.5]], "id": [3], "label": ["cat"]}
        colours = (255, 0, 9), (0, 0.5, 1, 1), np.uint8([[1, 2, 3]])
        stream.send(CAMERA, {"boxes": [box | {"color": colour} for colour in colours]})
        expect(page.locator("svg text")).to_have_text(["#3 cat 0.50"] * 3)
        strokes = [each.get_attribute("stroke") for each in page.locator("svg svg path").all()]
    assert strokes == ["rgb(255, 0, 9)", "rgb(0, 128, 255)", "rgb(1, 2, 3)"]
    assert not caplog.messages


@pytest.mark.parametrize(("key", "value", "cause"), WARNED)
def test_what_cannot_be_drawn_gets_one_warning(key, value, cause, caplog, monkeypatch):
    monkeypatch.setattr(shapes, "_warned", set())
    for _ in range(2):
        assert key in CAMERA.with_data({key: value}).data
    (warning,) = caplog.messages
    assert repr(key) in warning and cause in warning and "; " in warning
