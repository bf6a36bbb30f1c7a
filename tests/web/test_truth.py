"""A page says what is true of its picture and of its access, in real Chromium."""

import base64
import re
import time

import pytest
from fastapi.middleware import Middleware
from fastapi.responses import Response
from playwright.sync_api import expect

from sparsecast_client import publish
from tests.support import eventually, publishing, web_server
from tests.web.pictures import CAMERA, canvas

expect.set_options(timeout=30_000)


def test_a_frozen_or_paused_picture_does_not_look_live(serve, visit):
    server = serve()
    page = visit(server.url("cam"))
    with publish(server.url("cam")) as stream:
        eventually(lambda: stream.send(CAMERA) or re.match("[1-9]", page.inner_text("#fps")))
        expect(page.get_by_role("status")).to_have_text(re.compile(r"Last picture [3-9] s ago"))
        assert [page.text_content(name) for name in ("#state", "#fps")] == ["stalled", "0 fps"]
        assert server.streams()["cam"]["bitrate"] == 0

        newcomer = visit(server.url("cam"))
        first_notice = eventually(lambda: re.search(r"(\d+) s ago", newcomer.inner_text("main")))
        assert int(first_notice[1]) >= 3
        newcomer.close()

        eventually(lambda: stream.send(CAMERA) or page.text_content("#state") == "live")
        page.get_by_role("button", name="Pause").click()
        expect(page.locator("#state")).to_have_text("paused")
        expect(page.get_by_role("status")).to_have_text("Paused")
        page.get_by_role("button", name="Play").click()
        eventually(lambda: stream.send(CAMERA) or page.text_content("#state") == "live")


def test_a_slow_stream_is_allowed_its_own_pace(serve, visit):
    script = """async () => {
      const { Freshness } = await import("./web/player/freshness.js");
      return [[0, 5, 10, 15], [0, 0.1, 0.2, 60, 60.1]].map((times) => {
        const freshness = new Freshness();
        for (const time of times) freshness.notePicture(time, 0);
        return [0.9, 1.5, 5.5, 6.5].map((wait) => freshness.overdueAge(times.at(-1) + wait) > 0);
      });
    }"""
    slow, stalled_once = visit(serve().base).evaluate(script)
    assert (slow, stalled_once) == ([False, False, False, True], [False, True, True, True])


@pytest.mark.parametrize("way", ["element", "iframe"])
def test_a_site_that_is_not_allowed_is_told_so(serve, visit, way):
    server = serve()
    html = {
        "element": f'<script type="module" src="{server.base}/web/player.js"></script>'
        f'<sparsecast-player src="{server.url("cam")}"></sparsecast-player>',
        "iframe": f'<iframe src="{server.url("cam")}"></iframe>',
    }[way]

    def answer(request):
        request.wfile.write(f"HTTP/1.0 200 OK\nContent-Type: text/html\n\n{html}".encode())

    with web_server(answer) as site:
        page = visit(site)
        shown = page.frame_locator("iframe") if way == "iframe" else page
        expect(shown.get_by_text("see --allow-origin")).to_be_visible()
        time.sleep(0.5)
    assert server.log.read_text().count(f"pass --allow-origin {site}\n") == 1


def basic_auth(app):
    """What nginx's auth_basic does."""

    async def guarded(scope, receive, send):
        wanted = b"authorization", b"Basic " + base64.b64encode(b"me:pw")
        if scope["type"] == "http" and wanted not in scope["headers"]:
            challenge = {"WWW-Authenticate": 'Basic realm="site"'}
            return await Response(None, 401, challenge)(scope, receive, send)
        await app(scope, receive, send)

    return guarded


@pytest.mark.parametrize("token", [None, "sésame"])
def test_the_pages_work_behind_basic_auth(mounted, visit, token):
    app = mounted([Middleware(basic_auth)], watch_token=token)
    with publishing(f"{app.base}/streams/cam", [CAMERA]):
        page = visit(
            app.base.replace("//", "//me:pw@") + "/" + (f"#token={token}" if token else "")
        )
        assert canvas(page).any()
        page.get_by_role("link", name="Recordings").click()
        expect(page.locator("#empty")).to_be_visible()
