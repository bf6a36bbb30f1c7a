"""The functions of OpenCV's highgui module, with its names for them and for their arguments."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sparsecast_kernels.layout import Array

from ..display import running_display
from . import constants as cv
from .desktop import desktop, started_desktop
from .pictures import bgr_pixels
from .selection import ESCAPE, Rect, select
from .window import MouseCallback, Trackbar, Window

__all__ = [
    "configure",
    "createTrackbar",
    "currentUIFramework",
    "destroyAllWindows",
    "destroyWindow",
    "displayOverlay",
    "displayStatusBar",
    "getMouseWheelDelta",
    "getTrackbarPos",
    "getWindowImageRect",
    "getWindowProperty",
    "imshow",
    "moveWindow",
    "namedWindow",
    "pollKey",
    "resizeWindow",
    "selectROI",
    "selectROIs",
    "setMouseCallback",
    "setTrackbarMax",
    "setTrackbarMin",
    "setTrackbarPos",
    "setWindowProperty",
    "setWindowTitle",
    "startWindowThread",
    "waitKey",
    "waitKeyEx",
]

_SELECTOR = "ROI selector"
_CONTROL_PANEL = "Controls"  # where OpenCV's Qt windows put a trackbar that names no window


def configure(**options: Any) -> None:
    """Starts the server with these settings, such as `host` and `port`. Call it first, if at all.

    Raises:
        SettingsError: A setting is unknown or wrong, or the server is running already.
    """
    running_display(options)


def _name(name: str) -> str:
    if not isinstance(name, str):
        raise cv.error(f"a window's or a trackbar's name is text, not a {type(name).__name__}")
    return name


def _window(name: str) -> Window | None:
    started = started_desktop()
    return started.find(_name(name)) if started else None


def _trackbar(name: str, window_name: str) -> Trackbar | None:
    window = _window(window_name or _CONTROL_PANEL)
    return window.trackbars.get(name) if window else None


def namedWindow(winname: str, flags: int = cv.WINDOW_AUTOSIZE) -> None:
    with desktop().changing(_name(winname), flags):
        pass


def imshow(winname: str, mat: Any) -> None:
    """Shows an array in OpenCV's channel order. 16 bits are divided by 256, and floats are 0..1."""
    name = _name(winname)
    pixels = bgr_pixels(mat)
    desktop().show(name, pixels)


def waitKeyEx(delay: int = 0) -> int:
    """Runs callbacks until a key comes, or for `delay` milliseconds. Returns its code, or -1.

    With 0 it waits for as long as there is a window.
    """
    seconds = delay / 1000 if delay > 0 else None
    if started := started_desktop():
        return started.wait_key(seconds)
    time.sleep(seconds or 0)
    return -1


def waitKey(delay: int = 0) -> int:
    """Works like `waitKeyEx`, and keeps the code's lowest byte."""
    code = waitKeyEx(delay)
    return code & 0xFF if code >= 0 else code


def pollKey() -> int:
    """Works like `waitKeyEx`, without waiting."""
    started = started_desktop()
    return started.wait_key(0) if started else -1


def destroyWindow(winname: str) -> None:
    if started := started_desktop():
        started.close(_name(winname))


def destroyAllWindows() -> None:
    if started := started_desktop():
        started.close(None)


def moveWindow(winname: str, x: int, y: int) -> None:
    """The page lays the windows out, so only `getWindowImageRect` shows this."""
    if window := _window(winname):
        window.place = int(x), int(y)


def resizeWindow(
    winname: str,
    width: int | Sequence[int] = 0,
    height: int = 0,
    size: Sequence[int] | None = None,
) -> None:
    """Takes a width and a height, or a size. Only `getWindowImageRect` shows it."""
    across, down = size or (width if isinstance(width, Sequence) else (width, height))
    window = _window(winname)
    if window and not window.properties[cv.WND_PROP_AUTOSIZE]:
        window.size = int(across), int(down)


def getWindowImageRect(winname: str) -> Rect:
    window = _window(winname)
    return (*window.place, *(window.size or window.image_size)) if window else (-1, -1, -1, -1)


def setWindowTitle(winname: str, title: str) -> None:
    with desktop().changing(_name(winname)) as window:
        window.title = _name(title)


def getWindowProperty(winname: str, prop_id: int) -> float:
    """For a window that is closed, WND_PROP_VISIBLE is 0 and the others are -1."""
    if window := _window(winname):
        return window.properties.get(prop_id, -1.0)
    return 0.0 if prop_id == cv.WND_PROP_VISIBLE else -1.0


def setWindowProperty(winname: str, prop_id: int, prop_value: float) -> None:
    if _window(winname) and prop_id != cv.WND_PROP_VISIBLE:
        with desktop().changing(winname) as window:
            window.properties[prop_id] = float(prop_value)


def displayStatusBar(winname: str, text: str, delayms: int = 0) -> None:
    """Shows a line under the window, until the next one."""
    with desktop().changing(_name(winname)) as window:
        window.status = _name(text)


displayOverlay = displayStatusBar


def setMouseCallback(windowName: str, onMouse: MouseCallback, param: Any = None) -> None:
    """`onMouse(event, x, y, flags, param)` runs inside `waitKey`."""
    if not callable(onMouse):
        raise TypeError("onMouse must be callable")
    with desktop().changing(_name(windowName)) as window:
        window.on_mouse = onMouse, param


def getMouseWheelDelta(flags: int) -> int:
    """Returns a multiple of 120 for each notch, which is positive forwards and to the right."""
    return flags >> 16


def createTrackbar(
    trackbarName: str, windowName: str, value: int, count: int, onChange: Callable[[int], object]
) -> None:
    """As in OpenCV, `onChange` is called at once if `value` is not 0."""
    if not callable(onChange):
        raise TypeError("onChange must be callable")
    with desktop().changing(_name(windowName) or _CONTROL_PANEL) as window:
        bar = window.trackbars[_name(trackbarName)] = Trackbar(max(int(count), 0), onChange)
    desktop().move_trackbar(bar, int(value))


def getTrackbarPos(trackbarname: str, winname: str) -> int:
    """Returns -1 if there is no such trackbar."""
    bar = _trackbar(trackbarname, winname)
    return bar.position if bar else -1


def setTrackbarPos(trackbarname: str, winname: str, pos: int) -> None:
    """As in OpenCV, the callback runs at once if the trackbar moves."""
    if bar := _trackbar(trackbarname, winname):
        desktop().move_trackbar(bar, int(pos))


def setTrackbarMin(trackbarname: str, winname: str, minval: int) -> None:
    if bar := _trackbar(trackbarname, winname):
        bar.minimum = int(minval)
        bar.maximum = max(bar.maximum, bar.minimum)
        desktop().move_trackbar(bar, bar.position)


def setTrackbarMax(trackbarname: str, winname: str, maxval: int) -> None:
    if bar := _trackbar(trackbarname, winname):
        bar.maximum = int(maxval)
        bar.minimum = min(bar.minimum, bar.maximum)
        desktop().move_trackbar(bar, bar.position)


def _select_in(
    windowName: str,
    img: Any,
    showCrosshair: bool = True,
    fromCenter: bool = False,
    printNotice: bool = True,
) -> tuple[Rect, int]:
    pixels = bgr_pixels(img)
    if printNotice:
        print("Drag a rectangle in the browser, and press Space or Enter. C cancels.", flush=True)
    return select(desktop(), _name(windowName), pixels, showCrosshair, fromCenter)


def selectROI(*arguments: Any, **options: Any) -> Rect:
    """Takes `[windowName,] img, showCrosshair, fromCenter, printNotice`.

    Returns the x, y, width and height that the viewer drags, or zeros.
    """
    is_named = "windowName" in options or (arguments and isinstance(arguments[0], str))
    return _select_in(*(() if is_named else (_SELECTOR,)), *arguments, **options)[0]


def selectROIs(
    windowName: str,
    img: Any,
    showCrosshair: bool = True,
    fromCenter: bool = False,
    printNotice: bool = True,
) -> Array | tuple[()]:
    """Returns (count, 4) int32, or as OpenCV does an empty tuple. Esc ends the choice."""
    if printNotice:
        print("Choose rectangles in the browser, each with Space or Enter. Esc ends.", flush=True)
    rects = []
    key = 0
    while key != ESCAPE:
        rect, key = _select_in(windowName, img, showCrosshair, fromCenter, printNotice=False)
        if rect[2] and rect[3]:
            rects.append(rect)
    return np.array(rects, np.int32) if rects else ()


def startWindowThread() -> int:
    """Pictures are shown without it."""
    return 0


def currentUIFramework() -> str:
    return "SPARSECAST"
