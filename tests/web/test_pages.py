"""The wall, the player's controls and the publish page's choices, in real Chromium."""

from itertools import islice

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from sparsecast import Frame, Look
from sparsecast_client import publish, watch
from sparsecast_client.assets import WEB
from tests.support import clip, eventually, extreme_clip, publishing
from tests.web.pictures import CAMERA, canvas

expect.set_options(timeout=30_000)


def test_the_wall_moves_in_small_renditions_and_crops_nothing(serve, visit):
    server = serve()
    with (
        publishing(server.url("wide"), clip(4, 1280, 720)),
        publishing(server.url("tall"), clip(4, 96, 320)),
    ):
        eventually(lambda: len(server.streams()) == 2)
        page = visit(server.base)
        first = canvas(page, 1)
        assert first.shape == (360, 640, 3)
        eventually(lambda: not np.array_equal(canvas(page, 1), first))
        assert canvas(page, 0).shape == (320, 96, 3)
        tile, picture = (page.locator(x).first.bounding_box() for x in (".tile", "canvas"))
        assert picture["height"] <= tile["height"] + 1
        assert picture["width"] / picture["height"] == pytest.approx(96 / 320, abs=0.01)
        page.set_viewport_size({"width": 360, "height": 1200})
        eventually(lambda: canvas(page, 1).shape == (180, 320, 3))
    expect(page.locator("sparsecast-player")).to_have_count(0)


def test_the_controls_work_by_keyboard(serve, visit):
    server = serve()
    page = visit(server.url("cam"))

    def press(name, key="Enter"):
        page.get_by_role("button", name=name, exact=True).press(key)

    def boxes():
        return [page.locator(x).first.bounding_box() for x in ("canvas", "canvas + svg")]

    with publish(server.url("cam"), encode="server") as stream:
        stream.send(CAMERA)
        pixels = canvas(page)
        with page.expect_download() as download:
            press("Save picture")
        assert download.value.suggested_filename.startswith("cam-20")
        assert np.array_equal(np.asarray(Image.open(download.value.path()))[..., :3], pixels)

        stream.send(CAMERA, data={"boxes": [[1, 2, 30, 40]]})
        expect(page.locator("#inspector")).to_contain_text("boxes")
        whole = boxes()[0]
        press("Zoom in")
        for _ in range(9):
            press("Zoom in", "ArrowLeft")
        picture, drawing = boxes()
        assert (picture["x"], picture["width"]) == pytest.approx(
            (whole["x"], 2 * whole["width"]), abs=1
        )
        assert drawing == pytest.approx(picture, abs=1)
        press("Zoom out")
        assert boxes()[0] == pytest.approx(whole, abs=1)

        press("Pause")
        eventually(
            lambda: stream.send(CAMERA) or not server.metric('sparsecast_renditions{stream="cam"}')
        )
        stream.send(clip(1)[0])
        assert canvas(page).shape == pixels.shape
        press("Play")
        eventually(lambda: canvas(page).shape == (48, 64, 3))
        for state in (True, False):
            press("Full screen")
            eventually(lambda state=state: page.evaluate("!!document.fullscreenElement") == state)


def test_a_publisher_chooses_its_camera_size_and_rate_and_stays_awake(serve, visit):
    server = serve()
    page = visit(f"{server.base}/publish")
    page.evaluate("""() => {
      const devices = navigator.mediaDevices, ask = devices.getUserMedia.bind(devices);
      Object.assign(window, { wishes: [], locks: 0 });
      devices.getUserMedia = (wish) => (wishes.push(wish.video), ask(wish));
      navigator.wakeLock.request = async () => (locks++, { release: () => locks-- });
    }""")
    page.get_by_label("Camera").select_option("Back")
    page.get_by_label("Size").select_option("360p")
    page.get_by_role("button", name="Share camera").press("Enter")
    expect(page.locator("#state")).to_have_text("live")
    expect(page.get_by_role("button", name="Stop")).to_be_focused()
    assert page.evaluate("[wishes[0].facingMode.ideal, wishes[0].height.ideal, locks]") == [
        "environment",
        360,
        1,
    ]
    expect(page.get_by_label("Camera").locator("option")).to_have_count(3)
    page.get_by_label("Frame rate").select_option("5 fps")
    eventually(
        lambda: (
            0 < server.streams().get("cam", {}).get("fps", 0) < 7
            and page.evaluate("wishes.length") == 2
        )
    )
    assert page.evaluate("preview.srcObject.getTracks()[0].getSettings().frameRate") == 5
    page.get_by_role("button", name="Stop").press("Enter")
    eventually(lambda: page.evaluate("locks") == 0 and not server.streams())


@pytest.mark.parametrize(
    ("name", "advice"),
    [("OverconstrainedError", "Plug one in"), ("AbortError", "Close any"), ("Odd", "Reload")],
)
def test_a_camera_error_says_what_to_do(serve, visit, name, advice):
    page = visit(f"{serve().base}/publish")
    page.evaluate(
        "(name) => { navigator.mediaDevices.getUserMedia = () => Promise.reject(new DOMException('Invalid constraint', name)) }",
        name,
    )
    page.get_by_role("button", name="Share camera").click()
    expect(page.get_by_role("alert")).to_contain_text(advice)


def test_every_page_fits_a_phone(serve, visit):
    server = serve("--demo")
    for path in ("/", "/publish", "/recordings", "/streams/demo"):
        page = visit(server.base + path)
        page.set_viewport_size({"width": 360, "height": 640})
        if path in ("/", "/streams/demo"):
            canvas(page)
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path
        page.close()


def test_the_gpu_paints_the_same_pixels_as_the_cpu_and_hands_over_when_it_is_lost(serve, browser):
    """The software renderer stands in for a GPU, so the check that refuses it is taken out."""
    server = serve()
    source = (
        (WEB / "player/painter.js")
        .read_text()
        .replace("SOFTWARE_RENDERERS.test(renderer)", "false")
    )
    lose_context = "if (width === 48) gl.getExtension('WEBGL_lose_context').loseContext();"
    source = source.replace("const fits =", f"{lose_context} const fits =")
    looks = [Look(matrix, full) for matrix in ("bt601", "bt709") for full in (False, True)]
    noise = [extreme_clip(35 + number, 21)[-1].planes for number in range(4)]
    frames = [*map(Frame, noise, [None] * 4, looks), extreme_clip(48, 21)[-1]]
    with (
        browser.new_context() as context,
        publish(server.url("cam"), qp=0, bitrate="90M") as stream,
    ):
        context.route(
            "**/painter.js",
            lambda route: route.fulfill(body=source, content_type="text/javascript"),
        )
        page = context.new_page()
        page.add_init_script("""window.bitmaps = 0;
          const close = ImageBitmap.prototype.close;
          ImageBitmap.prototype.close = function () { bitmaps++, close.call(this) };""")
        page.goto(server.url("cam"))
        with watch(server.url("cam"), timeout=20) as viewer:
            for frame in frames:
                stream.send(frame)
                expected = next(viewer).to_rgb()
                eventually(lambda expected=expected: np.array_equal(canvas(page), expected))
        assert page.evaluate("bitmaps") == len(looks)


def test_a_camera_is_still_sent_once_chromium_lends_no_more_of_its_frames(serve, visit):
    server = serve()
    page = visit(f"{server.base}/publish")
    page.get_by_role("button", name="Share camera").click()
    eventually(server.streams)
    page.evaluate("""() => {
      const [track] = preview.srcObject.getVideoTracks();
      window.unclosed = [];
      const write = (frame) => unclosed.push(frame);
      new MediaStreamTrackProcessor({ track }).readable.pipeTo(new WritableStream({ write }));
    }""")
    eventually(lambda: page.evaluate("unclosed.length") >= 2)
    with watch(server.url("cam"), timeout=20) as viewer:
        assert len(list(islice(viewer, 40))) == 40
    assert page.evaluate("unclosed.length") < 10
