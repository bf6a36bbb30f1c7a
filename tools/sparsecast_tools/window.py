"""Shows frames in an OpenCV window."""

import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress

from sparsecast import Frame, MediaError
from sparsecast_client.sources.camera import import_opencv

_TITLE = "sparsecast"
_QUIT_KEYS = (ord("q"), 27)
_POLL_SECONDS = 0.02  # the window stays responsive while the stream is offline

_Item = Frame | Exception | None


def has_display() -> bool:
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def _fetch(frames: Iterator[Frame], items: queue.Queue[_Item]) -> None:
    try:
        for frame in frames:
            items.put(frame)
            items.join()  # so that the next one is the newest when it is shown
        items.put(None)
    except Exception as error:
        items.put(error)


def show(frames: Iterator[Frame]) -> None:
    """Shows the frames until they end, the window is closed, or q or Esc is pressed."""
    from sparsecast.files.convert import square_pixels

    cv2 = import_opencv("a window")
    items = queue.Queue[_Item]()
    threading.Thread(target=_fetch, args=(frames, items), daemon=True).start()
    opened = False
    was_visible = False  # a new window is invisible until the display has mapped it
    while True:
        with suppress(queue.Empty):
            item = items.get(timeout=_POLL_SECONDS)
            if item is None:
                return
            if isinstance(item, Exception):
                raise item
            try:
                cv2.imshow(_TITLE, square_pixels(item).to_bgr())
            except cv2.error:
                raise MediaError(
                    "this OpenCV cannot open windows; pass --output, or install opencv-python"
                ) from None
            opened = True
            items.task_done()
        try:
            if opened and cv2.waitKey(1) in _QUIT_KEYS:
                return
            if opened and cv2.getWindowProperty(_TITLE, cv2.WND_PROP_VISIBLE):
                was_visible = True
            elif was_visible:
                return
        except cv2.error:  # some of OpenCV's toolkits forget a window as soon as it is closed
            return
