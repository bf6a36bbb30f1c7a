"""A program's windows: their streams, and the event loop that runs inside `waitKey`."""

import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sparsecast import Frame
from sparsecast_client.input.event import Event, Kind
from sparsecast_client.input.inbox import Inbox
from sparsecast_kernels.layout import Plane

from ..display import Display, running_display
from . import constants as cv
from .board import WindowBoard
from .codes import key_code, mouse_events
from .pictures import frame_of
from .window import Trackbar, Window, first_properties

_BLANK_SIZE = 320, 40  # of a window without a picture, which is often one for trackbars alone
# A picture that stays is sent again so often while it is watched. The encoder goes on sharpening
# it, and the page can tell it from a frozen stream.
_REPEAT_SECONDS = 0.1
_LOOK_SECONDS = 0.2  # between looks at whether another thread has closed the last window


def call_back(function: Callable[..., object], *arguments: Any) -> None:
    """As in OpenCV, a callback's exception is printed, and the program goes on."""
    try:
        function(*arguments)
    except Exception as error:
        own_frame = error.__traceback__
        traceback.print_exception(type(error), error, own_frame and own_frame.tb_next)


class Desktop:
    """Any thread may use it. Callbacks run without its lock."""

    def __init__(self, display: Display) -> None:
        self._display = display
        self._service = display.service
        self._windows: dict[str, Window] = {}
        self._lock = threading.RLock()
        self._inbox = Inbox()  # one for all windows, so that their events keep their order
        self._inbox.is_read = True
        self._board = self._service.windows = WindowBoard()
        threading.Thread(target=self._repeat, name="sparsecast-repeat", daemon=True).start()
        address = display.site.link("/", "control")
        print(f"sparsecast is showing this program's windows at {address}", file=sys.stderr)

    def find(self, name: str) -> Window | None:
        return self._windows.get(name)

    @contextmanager
    def changing(self, name: str, flags: int = cv.WINDOW_AUTOSIZE) -> Iterator[Window]:
        """Yields a window, which is opened if need be. The page then learns of any change."""
        with self._lock:
            if is_new := name not in self._windows:
                self._windows[name] = self._new_window(name, flags)
            window = self._windows[name]
            yield window
            if is_new and not window.shown:
                self._push(window)
            self._post()

    def _new_window(self, name: str, flags: int) -> Window:
        stream = self._display.stream_of(name)
        self._service.inboxes[stream] = self._inbox
        blank = Frame.from_rgb(np.zeros(_BLANK_SIZE[::-1], np.uint8))
        return Window(name, stream, blank, _BLANK_SIZE, first_properties(flags))

    def _post(self) -> None:
        self._board.post([window.description() for window in self._windows.values()])

    def _push(self, window: Window) -> None:
        window.shown = time.monotonic()
        self._service.push(window.stream, window.frame)

    def show(self, name: str, pixels: Plane) -> None:
        frame = frame_of(pixels, self._service.settings.max_pixels)
        with self.changing(name) as window:
            window.frame = frame
            window.image_size = pixels.shape[1], pixels.shape[0]
            self._push(window)

    def _repeat(self) -> None:
        while True:
            time.sleep(_REPEAT_SECONDS / 2)
            with self._lock:
                for window in self._windows.values():
                    stream = self._service.node.hub.streams.get(window.stream)
                    is_due = time.monotonic() - window.shown > _REPEAT_SECONDS
                    if is_due and stream and stream.is_wanted:
                        self._push(window)

    def close(self, name: str | None) -> None:
        """None closes them all."""
        with self._lock:
            for each in list(self._windows) if name is None else [name]:
                if window := self._windows.pop(each, None):
                    self._service.push(window.stream, None)
            self._post()

    def move_trackbar(self, bar: Trackbar, position: int) -> None:
        with self._lock:
            has_moved = bar.move_to(position)
            self._post()
        if has_moved and bar.on_change:
            call_back(bar.on_change, bar.position)

    def wait_key(self, seconds: float | None) -> int:
        """Runs callbacks until a key comes. Returns its code, or -1.

        None waits for as long as there is a window.
        """
        deadline = time.monotonic() + (seconds or 0)
        while seconds is not None or self._windows:
            left = _LOOK_SECONDS if seconds is None else deadline - time.monotonic()
            event = self._inbox.take(left)
            if event and (code := self._handle(event)) is not None:
                return code
            # Slow callbacks under a moving mouse must not keep the program here.
            is_over = left < -_LOOK_SECONDS or not event
            if seconds is not None and is_over:
                break
        return -1

    def _handle(self, event: Event) -> int | None:
        if event.kind == Kind.KEY_DOWN:
            return key_code(event.data)
        with self._lock:
            names = (name for name, each in self._windows.items() if each.stream == event.stream)
            name = next(names, None)
            window = None if name is None else self._windows[name]
        if window and event.kind == Kind.MOUSE:
            _report_mouse(window, event.data)
        elif window and event.kind == Kind.MESSAGE:
            match event.data:
                case {"close": True}:
                    self.close(name)
                case {"trackbar": str(label), "value": int(value)} if label in window.trackbars:
                    self.move_trackbar(window.trackbars[label], value)
        return None


def _report_mouse(window: Window, data: dict[str, Any]) -> None:
    """The page's frame may be smaller than the picture, or the one before a change of size."""
    x, y = (
        min(max(data[axis] * side // max(seen, 1), 0), side - 1)
        for axis, seen, side in zip("xy", data["size"], window.image_size, strict=True)
    )
    for event, flags in mouse_events(data):
        if window.on_mouse:
            callback, parameter = window.on_mouse
            call_back(callback, event, x, y, flags, parameter)


_desktops: dict[int, Desktop] = {}  # by process, since a forked child has none of the threads
_starting = threading.Lock()


def started_desktop() -> Desktop | None:
    return _desktops.get(os.getpid())


def desktop() -> Desktop:
    """Starts the server at the first call. Raises SettingsError."""
    with _starting:
        if os.getpid() not in _desktops:
            _desktops[os.getpid()] = Desktop(running_display({}))
        return _desktops[os.getpid()]
