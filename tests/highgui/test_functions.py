"""highgui in this process, driven by a Python viewer that sends what a page would."""

import threading

import cv2
import numpy as np
import pytest

from sparsecast_client import watch
from sparsecast_client.input.event import Kind
from sparsecast_server import display, highgui
from sparsecast_server.highgui import constants, desktop
from sparsecast_server.highgui.codes import key_code
from sparsecast_server.highgui.pictures import bgr_pixels, frame_of
from tests.input.samples import key, mouse
from tests.support import eventually

PICTURE = np.zeros((48, 64, 3), np.uint8)


@pytest.fixture
def drive(monkeypatch):
    """Opens the window "w", and gives a function that sends input to it."""
    monkeypatch.setattr(display, "_displays", {})
    monkeypatch.setattr(desktop, "_desktops", {})
    highgui.configure(port=0)
    highgui.imshow("w", PICTURE)
    server = display.running_display({})
    with watch(server.site.link("/streams/w", "control"), timeout=20) as viewer:
        next(viewer)
        yield lambda kind, data: viewer._downlink.send(Kind(kind), data)
    highgui.destroyAllWindows()
    server._end()


def test_the_constants_are_opencvs():
    names = [name for name in vars(constants) if name.isupper()]
    assert {name: getattr(highgui, name) for name in names} == {n: getattr(cv2, n) for n in names}


@pytest.mark.parametrize(
    ("pixels", "level"),
    [
        (np.uint16(0x8040), 128),
        (np.int16(-32768), 0),
        (np.int16(256), 129),
        (np.int8(-1), 127),
        (np.int32(70_000), 255),
        (np.float32(0.5), 128),
        (np.float64(7), 255),
        (np.float32("nan"), 0),
        (np.True_, 255),
    ],
)
def test_pictures_are_scaled_as_opencv_documents(pixels, level):
    assert bgr_pixels(np.full((2, 3), pixels)).tolist() == [[[level]] * 3] * 2


def test_odd_pictures_are_taken_and_wrong_ones_named():
    assert bgr_pixels(cv2.UMat(PICTURE)).shape == (48, 64, 3)
    assert frame_of(bgr_pixels(np.zeros((3, 50), np.uint8)), 10**6).width == 50
    assert frame_of(bgr_pixels(np.zeros((2, 20_000), np.uint8)), 10**6).width == 6667
    for wrong in (None, PICTURE[:0], PICTURE[..., :2], PICTURE.astype(complex)):
        with pytest.raises(highgui.error):
            bgr_pixels(wrong)


def test_key_codes():
    names = "q", "Q", "é", "Escape", "Enter", " ", "ArrowLeft", "F1", "Delete", "Shift"
    codes = [113, 81, 233, 27, 13, 32, 65361, 65470, 65535, None]
    assert [key_code(key(name)) for name in names] == codes
    assert [key_code(key("s", "ctrl")), key_code(key("@", "ctrl", "alt"))] == [19, 64]


def test_keys_wait_their_turn_and_a_wait_ends_without_one(drive):
    for name in ("a", "Shift", "ArrowUp", "ArrowUp"):
        drive("key_down", key(name))
        drive("key_up", key(name))
    assert [highgui.waitKey(), highgui.waitKey(20_000), highgui.waitKeyEx(-1)] == [97, 82, 65362]
    assert [highgui.waitKey(5), highgui.pollKey()] == [-1, -1]


def test_mouse_callbacks_run_inside_waitkey_on_its_thread_in_the_pictures_pixels(drive):
    calls = []
    highgui.imshow("w", np.zeros((96, 128), np.uint8))
    highgui.setMouseCallback("w", lambda *call: calls.append((*call, threading.get_ident())), "p")
    drive("mouse", mouse("down", 10, 20, button="right", buttons=["right"], modifiers=["ctrl"]))
    drive("mouse", mouse("wheel", 63, 47, wheel=[0, 2], modifiers=["shift"]))
    drive("key_down", key("q"))
    assert not calls and highgui.waitKey() == ord("q")
    rest = "p", threading.get_ident()
    assert calls == [(2, 20, 40, 10, *rest), (10, 126, 94, -240 << 16 | 16, *rest)]
    assert highgui.getMouseWheelDelta(calls[1][3]) == -240


def test_trackbars_behave_as_opencvs_and_a_failing_callback_is_printed(drive, capsys):
    values = []
    highgui.createTrackbar("level", "w", 5, 10, values.append)
    highgui.createTrackbar("broken", "w", 0, 10, lambda value: 1 / 0)
    highgui.setTrackbarPos("level", "w", 70)
    highgui.setTrackbarPos("level", "w", 70)
    highgui.setTrackbarMin("level", "w", -4)
    highgui.setTrackbarMax("level", "w", 8)
    for name, value in (("broken", 1), ("level", -99), ("level", "x"), ("other", 1)):
        drive("message", {"trackbar": name, "value": value})
    drive("key_down", key("q"))
    assert highgui.waitKey() == ord("q")
    assert values == [5, 10, 8, -4] and highgui.getTrackbarPos("level", "w") == -4
    assert highgui.getTrackbarPos("other", "w") == highgui.getTrackbarPos("level", "x") == -1
    assert "ZeroDivisionError" in capsys.readouterr().err


def test_closing_the_last_window_ends_a_wait_and_imshow_opens_it_again(drive):
    def state():
        return [highgui.getWindowProperty("w", each) for each in (highgui.WND_PROP_VISIBLE, 0, 1)]

    assert state() == [1, 0, 1] and highgui.getWindowImageRect("w") == (0, 0, 64, 48)
    drive("message", {"close": True})
    assert highgui.waitKey(0) == -1
    assert state() == [0, -1, -1] and highgui.getWindowImageRect("w") == (-1, -1, -1, -1)
    highgui.namedWindow("w", highgui.WINDOW_NORMAL)
    highgui.resizeWindow("w", (300, 200))
    highgui.moveWindow("w", 5, 6)
    assert state() == [1, 0, 0] and highgui.getWindowImageRect("w") == (5, 6, 300, 200)


def drag(drive, start, end, then):
    drive("mouse", mouse("down", *start, button="left", buttons=["left"]))
    drive("mouse", mouse("up", *end, button="left"))
    drive("key_down", key(then))


def test_rectangles_are_selected(drive):
    drag(drive, (30, 40), (10, 5), "Enter")
    assert highgui.selectROI("w", PICTURE) == (10, 5, 20, 35)
    drag(drive, (30, 40), (25, 20), " ")
    assert highgui.selectROI(windowName="w", img=PICTURE, fromCenter=True) == (25, 32, 10, 16)
    drag(drive, (1, 1), (9, 9), "c")
    assert highgui.selectROI("w", PICTURE[..., 0]) == (0, 0, 0, 0)
    drag(drive, (1, 2), (9, 9), " ")
    drag(drive, (20, 20), (22, 23), "Enter")
    drive("key_down", key("Escape"))
    assert highgui.selectROIs("w", PICTURE).tolist() == [[1, 2, 8, 7], [20, 20, 2, 3]]
    assert not PICTURE.any()


def test_a_picture_that_stays_goes_on_sharpening(drive):
    pixels = np.random.default_rng(0).integers(0, 256, (48, 64), np.uint8)
    highgui.imshow("w", pixels)
    with watch(display.running_display({}).site.link("/streams/w", "watch"), timeout=20) as viewer:
        eventually(lambda: np.abs(next(viewer).to_rgb()[..., 0] - pixels.astype(int)).mean() < 1.5)
