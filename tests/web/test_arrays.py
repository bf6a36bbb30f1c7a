"""Masks, depth, plots and several streams on one page, in real Chromium."""

import time

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import sparsecast
from sparsecast import Frame
from sparsecast_client import embed, publish
from tests.support import depth_map, eventually, web_server
from tests.web.pictures import CAMERA, canvas

expect.set_options(timeout=20_000)

BLACK = Frame.from_rgb(np.zeros((240, 320), np.uint8))
STACK = np.zeros((2, 120, 160), bool)
STACK[0, 60:, :80] = STACK[1, :60, 80:] = True
BOXES = [
    {"xyxy": [0, 120, 160, 240], "label": "<b>cat", "score": 0.9, "color": "red"},
    {"xyxy": [160, 0, 320, 120], "label": "dog", "score": 0.3, "color": "blue"},
]
_TINTS = """() => {
  const layer = document.querySelector("sparsecast-player canvas + canvas");
  return layer && [[0.25, 0.75], [0.75, 0.25], [0.25, 0.25]].map(([x, y]) =>
    layer.getContext("2d").getImageData(x * layer.width, y * layer.height, 1, 1).data[3] > 0);
}"""


def shows_tints(page, *expected):
    eventually(lambda: page.evaluate(_TINTS) == [*expected, False])


@pytest.mark.parametrize("masks", [STACK, STACK[:, None].astype(np.float32)], ids=["bool", "float"])
def test_masks_follow_their_boxes_labels_and_scores_into_a_saved_picture(serve, visit, masks):
    server = serve()
    page = visit(server.url("cam"))
    with publish(server.url("cam")) as stream:
        data = {
            "boxes": BOXES,
            "polygons": [{"points": [[200, 150], [310, 150], [310, 230]], "color": "lime"}],
        }
        stream.send(BLACK, data, arrays={"masks": masks})
        shows_tints(page, True, True)
        with page.expect_download() as download:
            page.get_by_role("button", name="Save picture").click()
        saved = np.asarray(Image.open(download.value.path()).resize((320, 240)))[..., :3]
        assert [saved[y, x].argmax() for x, y in ((80, 200), (290, 170), (240, 80))] == [0, 1, 2]
        page.get_by_label("<b>cat").uncheck()
        shows_tints(page, False, True)
        page.get_by_label("<b>cat").check()
        page.get_by_role("slider", name="Minimum score").fill("0.5")
        shows_tints(page, True, False)
        expect(page.locator("svg text")).to_have_text(["<b>cat 0.90"])


def test_a_map_of_classes_plays_from_a_file(serve, visit, tmp_path):
    with sparsecast.open(tmp_path / "a.spc", "w") as writer:
        writer.write(BLACK.with_arrays({"masks": np.int32(STACK[0] * 3 + STACK[1] * 700)}))
    page = visit(f"{serve().base}/recordings")
    page.set_input_files("#file", tmp_path / "a.spc")
    shows_tints(page, True, True)


@pytest.mark.parametrize("scale", [np.uint16(1), np.float32(0.25)])
def test_depth_is_fetched_on_request_and_read_under_the_pointer(serve, visit, scale):
    server, depth = serve(), depth_map() * scale
    page = visit(server.url("cam"))
    with publish(server.url("cam")) as stream:
        stream.send(CAMERA, arrays={"depth": depth})
        canvas(page)
        assert server.metric('sparsecast_sent_bytes_total{stream="cam"}') < 30_000
        page.get_by_role("button", name="Depth").click()
        expect(page.locator("#inspector")).to_contain_text(f"depth: {depth.dtype} 480×640")  # noqa: RUF001
        page.locator("#player canvas").first.hover(position={"x": 300, "y": 200})
        reading = page.get_by_label("Depth under the pointer")
        expect(reading).to_contain_text(" at ")
        value, _, x, y = reading.inner_text().replace(",", "").split()
        assert float(value) == depth[int(y), int(x)] > 0


def test_plots_and_a_crowd_of_labels_stay_readable_on_a_phone(serve, visit):
    server = serve()
    page = visit(server.url("cam"))
    page.set_viewport_size({"width": 360, "height": 640})
    corners = np.random.default_rng(0).uniform(0, 220, (1000, 2)).astype(np.float32)
    boxes = [{"xyxy": [*xy, *(xy + 20)], "label": "ant", "score": 0.5} for xy in corners]
    with publish(server.url("cam")) as stream:
        stream.send(
            CAMERA, {"boxes": boxes, "plots": {"<i>count": 1000, "speed": {"x": 1.5, "y": np.nan}}}
        )
        expect(page.locator(".plot figcaption")).to_have_text(["<i>count1000", "speedx 1.5y NaN"])
        expect(page.locator("#inspector")).to_contain_text("950 more")
        places = page.evaluate(
            "[...document.querySelectorAll('svg text')].map((t) => t.getBBox()).map((b) => [b.x, b.y, b.width, b.height])"
        )
    assert len(places) > 15 and page.evaluate("document.documentElement.scrollWidth") == 360
    for n, (x, y, width, height) in enumerate(places):
        assert not any(abs(x - a) < width - 2 and abs(y - b) < height for a, b, *_ in places[:n])


def test_streams_side_by_side_are_in_step_although_one_is_late(serve, visit):
    server = serve()
    with publish(server.url("front")) as front, publish(server.url("rear")) as rear:
        for stream in front, rear:
            stream.send(BLACK.at(0))
        eventually(lambda: len(server.streams()) == 2)
        page = visit(server.base)
        page.get_by_role("link", name="Open side by side").click()
        page.wait_for_url("**/streams/front,rear")
        canvas(page, 1)
        page.evaluate("""() => { window.looks = []; setInterval(() =>
          looks.push([...document.querySelectorAll("sparsecast-player")].map((p) => p.timestamp)), 23) }""")
        for n in range(1, 60):
            front.send(BLACK.at((n + 3) / 15))
            rear.send(BLACK.at(n / 15))
            time.sleep(1 / 15)
        looks = [pair for pair in page.evaluate("looks") if pair[1] > 1]
    assert len({rear for _, rear in looks}) > 15
    assert np.mean([front == rear for front, rear in looks]) > 0.8


def test_the_embedded_page_is_the_picture_alone(serve, visit):
    def answer(request):
        request.send_response(200)
        request.send_header("Content-Type", "text/html")
        request.end_headers()
        request.wfile.write(embed(server.url("demo"), token="hush", height=300).encode())

    with web_server(answer) as site:
        server = serve("--demo", "--watch-token", "hush", "--allow-origin", site)
        frame = visit(site).frame_locator("iframe")
        expect(frame.locator("sparsecast-player")).to_have_attribute("state", "live")
        expect(frame.locator("nav")).to_be_hidden()
        assert frame.locator("sparsecast-player").bounding_box()["height"] == 300
