"""What a browser with an empty cache fetches and shows, on a thin link and on a fast one."""

import numpy as np
import pytest

from sparsecast.metrics import psnr
from sparsecast_tools.bench.throttle import Throttle
from tests.support import clip, eventually, publishing
from tests.web.pictures import canvas

FRAME = clip(1, 1280, 720)[0]
NOTE_PICTURES = """globalThis.pictures = [];
addEventListener("picture", ({detail}) => pictures.push([detail.width, !!detail.preview]), true)"""


def first_visit(browser, url):
    context = browser.new_context()
    context.add_init_script(NOTE_PICTURES)
    fetched = []
    context.on("request", lambda request: fetched.append(request.url.rpartition("/")[2]))
    page = context.new_page()
    page.goto(url)
    page.wait_for_function("() => pictures.some(([, isPreview]) => !isPreview)", timeout=60_000)
    return page, fetched


def test_a_thin_link_gets_a_preview_and_then_video_without_the_learned_banks(serve, browser):
    server = serve("--watch-token", "secret")
    with (
        publishing(server.url("cam"), [FRAME], encode="server"),
        Throttle("127.0.0.1", server.port, 200e3) as link,
    ):
        page, fetched = first_visit(
            browser, f"http://127.0.0.1:{link.port}/streams/cam#token=secret"
        )
        assert page.evaluate("pictures[0]") == [320, True]
        assert sum(name.endswith("?dct_only=1") for name in fetched) == 1
        assert canvas(page).shape == (180, 320, 3)
        small = FRAME.to_rgb().reshape(180, 4, 320, 4, 3).mean((1, 3)).astype(np.uint8)
        eventually(lambda: psnr(small, canvas(page)) > 30)

        link.bitrate = 50e6  # the full size has learned banks, so a wrong dictionary would show
        page.wait_for_function("() => pictures.at(-1)[0] === 1280", timeout=120_000)
        eventually(lambda: psnr(FRAME.to_rgb(), canvas(page)) > 30)
        page.context.close()


@pytest.mark.alone
def test_a_fast_link_fetches_no_preview_and_no_input_code(serve, browser):
    server = serve()
    with publishing(server.url("cam"), clip(2, 320, 180)):
        page, fetched = first_visit(browser, server.url("cam"))
        assert not [name for name in fetched if "snapshot" in name or "input" in name]
        page.context.close()
