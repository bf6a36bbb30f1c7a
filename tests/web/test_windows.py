"""An OpenCV script's windows, in real Chromium."""

import pytest
from playwright.sync_api import expect

from tests.highgui.scripts import running
from tests.support import eventually
from tests.web.pictures import canvas

expect.set_options(timeout=30_000)

SCRIPT = """
import cv2, numpy
def on_mouse(event, x, y, flags, name):
    if event != cv2.EVENT_MOUSEMOVE:
        print(name, event, x, y, flags)
for name in ("<i>one</i>", "two"):
    cv2.imshow(name, numpy.full((200, 400), 0.5))
    cv2.setMouseCallback(name, on_mouse, name[-3:])
cv2.createTrackbar("<b>level", "two", 0, 100, lambda value: print("level", value))
while (key := cv2.waitKeyEx(0)) not in (27, -1):
    print("key", key, cv2.getWindowProperty("two", cv2.WND_PROP_VISIBLE))
    if key == ord("s"):
        cv2.setTrackbarPos("<b>level", "two", 90)
        cv2.setWindowTitle("two", "second")
"""


def ready(page, count=2):
    expect(page.locator("sparsecast-player[controlling]")).to_have_count(count)
    canvas(page, count - 1)
    return page


def point(page, index, x, y):
    box = page.locator("canvas").nth(index).bounding_box()
    return box["x"] + (x + 0.5) / 400 * box["width"], box["y"] + (y + 0.5) / 200 * box["height"]


def numbers(script):
    name, *rest = script.line().split()
    return name, *map(int, rest)


def test_keys_trackbars_the_mouse_and_closing(tmp_path, visit):
    with running(tmp_path, SCRIPT) as script:
        page = ready(visit(script.link()))
        expect(page.locator("h2")).to_have_text(["<i>one</i>", "two"])
        for name, code in (("q", 113), ("Shift+A", 65), ("ArrowLeft", 65361)):
            page.keyboard.press(name)
            assert script.line() == f"key {code} 1.0"

        slider = page.get_by_label("<b>level")
        slider.fill("42")
        assert script.line() == "level 42"
        slider.press("ArrowRight")
        assert script.line() == "level 43"
        slider.press("s")
        assert [script.line(), script.line()] == ["key 115 1.0", "level 90"]
        expect(slider).to_have_value("90")
        expect(page.locator("h2").last).to_have_text("second")

        page.mouse.dblclick(*point(page, 1, 300, 50))
        assert [numbers(script)[1] for _ in range(5)] == [1, 4, 1, 7, 4]
        page.mouse.wheel(0, -100)
        assert numbers(script) == pytest.approx(("two", 10, 300, 50, 120 << 16), abs=1)
        page.get_by_role("button", name="Zoom in").last.click()
        page.mouse.click(*point(page, 1, 150, 120), button="right")
        assert [numbers(script), numbers(script)] == [
            ("two", 2, 150, 120, 2),
            ("two", 5, 150, 120, 0),
        ]

        page.get_by_role("button", name="Close window").last.click()
        expect(page.locator("h2")).to_have_count(1)
        page.keyboard.press("x")
        assert script.line() == "key 120 0.0"
        page.keyboard.press("Escape")
        assert script.process.wait(30) == 0
        expect(page.get_by_role("alert")).to_contain_text("The program has ended")


def test_a_phone_has_touch_for_a_mouse_and_buttons_for_keys(tmp_path, browser):
    phone = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
    with running(tmp_path, SCRIPT) as script, browser.new_context(**phone) as context:
        page = context.new_page()
        page.goto(script.link())
        ready(page).touchscreen.tap(*point(page, 1, 100, 100))
        assert numbers(script) == pytest.approx(("two", 1, 100, 100, 1), abs=1)
        assert numbers(script)[1] == 4
        page.get_by_label("Other keys").fill("z")
        assert script.line() == "key 122 1.0"
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        page.get_by_role("button", name="Esc").tap()
        assert script.process.wait(30) == 0


def test_a_watch_token_shows_the_windows_and_works_none_of_them(tmp_path, visit):
    with running(tmp_path, SCRIPT, "--watch-token", "w", "--control-token", "c") as script:
        link = script.link()
        expect(visit(link).get_by_role("alert")).to_contain_text("watch token")
        page = visit(f"{link}#token=w")
        expect(page.get_by_text("You are only watching")).to_be_visible()
        expect(page.get_by_label("<b>level")).to_be_disabled()
        page.keyboard.press("a")
        ready(visit(f"{link}#token=c")).keyboard.press("b")
        assert script.line() == "key 98 1.0"


def test_a_rectangle_is_drawn_while_it_is_dragged(tmp_path, visit):
    code = "import cv2, numpy; print(cv2.selectROI(numpy.zeros((200, 400, 3), 'uint8'), printNotice=False))"
    with running(tmp_path, code) as script:
        page = ready(visit(script.link()), 1)
        page.mouse.move(*point(page, 0, 50, 40))
        page.mouse.down()
        page.mouse.move(*point(page, 0, 250, 140), steps=5)
        eventually(lambda: canvas(page)[139, 200, 2] > 150)
        page.mouse.up()
        page.keyboard.press("Space")
        assert script.line() == "(50, 40, 200, 100)"
