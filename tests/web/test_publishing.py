"""What the publish page uploads, on fast links and thin ones."""

import gzip
from urllib.parse import urlsplit

import msgpack
import numpy as np
import pytest
from playwright.sync_api import expect

from sparsecast import Packet
from sparsecast.metrics import psnr
from sparsecast_client import watch
from sparsecast_tools.bench.throttle import Throttle
from tests.support import eventually
from tests.web.pictures import CAMERA, canvas

# Stands in for the camera and the screen. Like a screen, it gives a frame only when it changes.
_SHARE_A_CANVAS = """([width, height]) => {
  window.board = Object.assign(document.createElement("canvas"), { width, height });
  window.pen = board.getContext("2d");
  const share = async () => (pen.drawImage(board, 0, 0), board.captureStream());
  Object.assign(navigator.mediaDevices, { getUserMedia: share, getDisplayMedia: share });
}"""


def uploads_of(page):
    uploads = []
    page.on(
        "websocket",
        lambda socket: socket.on("framesent", lambda data: uploads.append(msgpack.unpackb(data))),
    )
    return uploads


@pytest.mark.parametrize(
    ("choice", "shown", "kind"),
    [("auto", "encoded here", "coded"), ("server", "of JPEGs", "picture")],
)
def test_a_page_on_an_ordinary_link_encodes_unless_it_is_told_not_to(
    serve, visit, choice, shown, kind
):
    server = serve("--bitrate", "5M")
    with Throttle("127.0.0.1", server.port, 20e6, 0.02) as link:
        page = visit(f"http://127.0.0.1:{link.port}/publish?encode={choice}")
        uploads = uploads_of(page)
        page.get_by_role("button", name="Share camera").click()
        assert psnr(canvas(visit(server.url("cam"))), CAMERA.to_rgb()) > 28
        expect(page.locator("#upload")).to_contain_text(shown)
        assert {message["type"] for message in uploads} - {"ping"} == {"hello", "probe", kind}


def test_a_page_encodes_in_layers_only_while_they_are_needed(serve, visit):
    def last_layers():
        page.wait_for_timeout(100)
        coded = [message["data"] for message in uploads if message["type"] == "coded"]
        return {Packet.parse(data).layer for data in coded[-8:]} if len(coded) > 8 else set()

    server = serve()
    page = visit(f"{server.base}/publish?encode=local")
    uploads = uploads_of(page)
    page.get_by_role("button", name="Share camera").click()
    eventually(lambda: last_layers() == {0, 1, 2})
    with watch(server.url("cam"), timeout=20) as first:
        eventually(lambda: last_layers() == {0})
        eventually(lambda: psnr(next(first).to_rgb(), CAMERA.to_rgb()) > 28)
        with watch(server.url("cam"), timeout=20) as second:
            next(second)
            eventually(lambda: last_layers() == {0, 1, 2})


def test_a_page_that_cannot_encode_says_so_and_sends_jpegs(serve, visit):
    server = serve("--format-version", "1")
    with Throttle("127.0.0.1", server.port, 20e6) as link:
        page = visit(f"http://127.0.0.1:{link.port}/publish")
        page.get_by_role("button", name="Share camera").click()
        expect(page.get_by_role("alert")).to_contain_text("older format", timeout=30_000)
        assert canvas(visit(server.url("cam"))).shape == (240, 320, 3)


def test_a_page_lowers_its_size_on_a_thin_link_and_climbs_back(serve, visit):
    server = serve()
    with Throttle("127.0.0.1", server.port, 20e6) as link:
        page = visit(f"http://127.0.0.1:{link.port}/publish")
        page.evaluate(_SHARE_A_CANVAS, [640, 360])
        page.evaluate("""() => setInterval(() => {
          pen.fillStyle = `hsl(${Math.random() * 360} 80% 50%)`;
          for (let i = 0; i < 4; i++) pen.fillRect(Math.random() * 640, Math.random() * 360, 30, 30);
        }, 33)""")
        page.get_by_role("button", name="Share camera").click()
        for bitrate, narrow in (20e6, False), (70e3, True), (20e6, False):
            link.bitrate = bitrate
            eventually(
                lambda narrow=narrow: (
                    server.streams().get("cam", {}).get("width", 0)
                    in ((160, 320) if narrow else (640,))
                ),
                60,
            )


@pytest.mark.parametrize("encode", ["browser", "server"])
def test_the_stream_follows_a_phone_that_turns(serve, visit, encode):
    server = serve()
    page = visit(f"{server.base}/publish?encode={encode}")
    page.evaluate("""() => {
      const track = new MediaStreamTrackGenerator({ kind: "video" }), writer = track.writable.getWriter();
      const data = new Uint8Array(160 * 96 * 1.5).fill(128).fill(235, 0, 160 * 48).fill(16, 160 * 48, 160 * 96);
      const layout = { format: "I420", codedWidth: 160, codedHeight: 96 };
      window.rotation = 0;
      setInterval(() => writer.write(new VideoFrame(data, { ...layout, rotation, timestamp: 1000 * Date.now() })), 50);
      navigator.mediaDevices.getUserMedia = async () => new MediaStream([track]);
    }""")
    page.get_by_role("button", name="Share camera").click()
    with watch(server.url("cam"), timeout=60) as viewer:
        upright = next(viewer).planes[0]
        assert upright.shape == (96, 160) and upright[:40].min() > 200 > 50 > upright[56:].max()
        page.evaluate("rotation = 90")
        turned = next(frame for frame in viewer if frame.width == 96).planes[0]
        assert turned.shape == (160, 96) and turned[:, 56:].min() > 200 > 50 > turned[:, :40].max()


def test_the_text_of_a_still_screen_becomes_sharp_on_a_thin_link(serve, visit):
    server = serve()
    with Throttle("127.0.0.1", server.port, 20e6) as link:
        page = visit(f"http://127.0.0.1:{link.port}/publish")
        page.evaluate(_SHARE_A_CANVAS, [960, 540])
        page.evaluate("""() => {
          pen.fillStyle = "white", pen.fillRect(0, 0, 960, 540), pen.fillStyle = "black";
          for (let y = 1; y < 7; y++) pen.fillText(`${y}. Sphinx of black quartz, judge my vow`, 9 * y, 40 * y);
        }""")
        page.get_by_role("button", name="Share screen").click()
        expect(page.locator("#upload")).to_contain_text("encoded here", timeout=30_000)
        link.bitrate = 150e3
        green = page.evaluate(
            "Array.from(pen.getImageData(0, 0, 960, 540).data.filter((_, i) => i % 4 == 1))"
        )
        text = np.array(green, np.uint8).reshape(540, 960)[:256, :256]
        with watch(server.url("cam"), timeout=60) as viewer:
            eventually(lambda: psnr(next(viewer).to_rgb()[:256, :256, 1], text) > 44, 40)


def test_only_a_publisher_loads_the_encoder_and_a_viewers_code_is_small(serve, browser):
    server = serve("--demo")
    with browser.new_context() as context:
        paths = set()
        context.on("request", lambda request: paths.add(request.url.removeprefix(server.base)))
        page = context.new_page()
        page.goto(server.url("demo"))
        canvas(page)
    code = [path for path in paths if path.startswith("/web/")]
    assert "/web/codec/decoder.wasm" in code and not any("encoder" in path for path in code)
    compressed = [server.get(path, **{"Accept-Encoding": "gzip"})[1] for path in code]
    assert sum(map(len, compressed)) < 100_000
    assert list(map(gzip.decompress, compressed)) == [server.get(path)[1] for path in code]


def test_a_socket_that_compresses_does_not_make_a_thin_link_look_fast(mounted, visit):
    """A mounted app's uvicorn deflates messages by default."""
    with Throttle("127.0.0.1", urlsplit(mounted().base).port, 10e6) as link:
        page = visit(f"http://127.0.0.1:{link.port}/video/publish")
        uploads = uploads_of(page)
        page.get_by_role("button", name="Share camera").click()
        expect(page.locator("#upload")).to_contain_text("encoded here", timeout=30_000)
    padding = max((message.get("padding", b"") for message in uploads), key=len)
    assert len(gzip.compress(padding)) > len(padding) > 1000
