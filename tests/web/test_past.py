"""The timeline, in real Chromium."""

import time

import pytest
from playwright.sync_api import expect

import sparsecast
from sparsecast_client import publish
from tests.past.recordings import START, numbered, with_a_gap
from tests.support import custom_dictionary, eventually
from tests.web.pictures import canvas

expect.set_options(timeout=20_000)

_NOTE = """addEventListener("picture", ({ target, detail }) => {
  const index = [...document.querySelectorAll("sparsecast-player")].indexOf(target);
  ((window.seen ??= [])[index] ??= []).push(detail.data?.n);
}, true)"""


def opened(visit, url):
    page = visit("about:blank")
    page.add_init_script(_NOTE)
    page.goto(url)
    return page


def seen(page, index=0):
    return page.evaluate("(index) => window.seen?.[index] ?? []", index)


def shows(page, n, index=0):
    eventually(lambda: seen(page, index)[-1:] == [n])
    assert canvas(page, index).mean() == pytest.approx(20 + 2 * (n % 100), abs=1.6)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.click()


def test_a_viewer_steps_back_over_what_it_watched_without_key_frames(serve, visit):
    server = serve()
    page = opened(visit, server.url("cam"))
    with publish(server.url("cam"), qp=10, bitrate="9M") as stream:
        stream.send(numbered(0))
        canvas(page)
        for n in range(1, 400):
            stream.send(numbered(n))
            time.sleep(0.008)
        shows(page, 399)
        watched = seen(page)
        for _ in range(3):
            count = len(seen(page))
            press(page, "Previous frame")
            eventually(lambda count=count: len(seen(page)) > count)
        back = seen(page)[-3:]
        assert 399 > back[0] > back[1] > back[2] >= watched[-4]
        shows(page, back[2])
        press(page, "Next frame")
        shows(page, back[1])
        expect(page.locator("#state")).to_have_text("past")
        press(page, "Back 10 seconds")
        eventually(lambda: seen(page)[-1] < 50)
        press(page, "Play")
        eventually(lambda: 160 < seen(page)[-1] < 399)
        stream.send(numbered(77))
        press(page, "Live")
        shows(page, 77)


@pytest.mark.parametrize(
    "options", [{}, {"dictionary": custom_dictionary()}], ids=["shipped", "custom"]
)
def test_recordings_play_across_files_and_gaps_side_by_side(serve, visit, tmp_path, options):
    for name in "front", "rear":
        with_a_gap(tmp_path / "r" / name, **options)
    page = opened(visit, f"{serve('--record', tmp_path / 'r').url('front,rear')}?t={START + 2.51}")
    for step, expected in (
        (None, 25),
        ("Previous frame", 24),
        ("Previous frame", 23),
        ("Next frame", 24),
        ("Next frame", 25),
    ):
        if step:
            press(page, step)
        shows(page, expected)
        shows(page, expected, 1)
    expect(page.locator("svg text")).to_have_text(["cat"] * 2)
    page.get_by_label("Speed").select_option("4")
    press(page, "Play")
    shows(page, 139, 1)
    played = seen(page)[5:]
    assert played == sorted(played) and len({n // 20 for n in played}) == 4
    expect(page.get_by_role("button", name="Play", exact=True).first).to_be_visible()
    page.get_by_label("Position").fill("6800")
    expect(page.get_by_text("Nothing was kept of this time.").first).to_be_visible()


def test_a_phone_finds_a_label_links_to_it_and_exports_it(serve, visit, tmp_path):
    with_a_gap(tmp_path / "r" / "cam")
    server = serve("--record", tmp_path / "r", "--watch-token", "hush")
    page = opened(visit, f"{server.base}/recordings#token=hush")
    page.set_viewport_size({"width": 360, "height": 640})
    page.locator("a.stream").click()
    shows(page, 129)
    page.get_by_label("Position").hover(position={"x": 20, "y": 20})
    expect(page.locator(".thumbnail img")).to_have_js_property("naturalWidth", 64)
    page.get_by_label("Find a label").fill("cat")
    page.get_by_label("Find a label").press("Enter")
    page.locator(".results button").last.click()
    shows(page, 20)
    page.on("dialog", lambda dialog: dialog.dismiss())
    press(page, "Copy link")
    shows(opened(visit, page.url), 20)
    press(page, "Export")
    press(page, "Start here")
    with page.expect_download() as download:
        press(page, "Download MP4")
    download.value.save_as(tmp_path / "a.mp4")
    assert len(list(sparsecast.open(tmp_path / "a.mp4"))) == 40
    assert page.evaluate("document.documentElement.scrollWidth") == 360
