"""`imshow`: a server in the background, in place of OpenCV's windows."""

import atexit
import os
import re
import socket
import threading
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from itertools import count
from typing import Any

from sparsecast import Frame
from sparsecast.encoding.focus import Boxes
from sparsecast.pixels import clipped_floats, is_pil_image

from .http.run import Server
from .http.site import Site, listen
from .service import Service
from .settings import Settings, SettingsError

_PORTS_TRIED = 20  # next to the wanted one, where they are easy to guess and to tunnel
_MAX_PORT = 65535
_MAX_STEM = 56  # leaves room for a number in a stream's name
_EXIT_SECONDS = 2.0  # for recordings to close

defaults: dict[str, Any] = {"max_streams": 1 << 20}  # a program may show any number of names
"""The settings that no call gives. `sparsecast run` adds its flags."""


def _listen_near(host: str, port: int) -> socket.socket:
    for each in range(port, min(port + _PORTS_TRIED, _MAX_PORT + 1)):
        with suppress(SettingsError):
            return listen(host, each)
    return listen(host, 0)


def _slug(title: str) -> str:
    dashed = re.sub(r"[^A-Za-z0-9_.-]+", "-", title)
    trimmed = dashed.lstrip("_.-").rstrip("-")
    return trimmed[:_MAX_STEM] or "window"


class Display:
    """Serves from when it is made until the program's last non-daemon thread has ended."""

    def __init__(self, options: dict[str, Any]) -> None:
        self.options = options
        settings = Settings.load(**defaults | options)
        self._streams: dict[str, str] = {}  # by window
        self._own_sources = {*settings.source, *["demo"] * settings.demo}
        self._has_printed = False
        self._lock = threading.Lock()
        self._started = threading.Event()  # or failed to
        self._error: BaseException | None = None
        with ExitStack() as on_failure:
            listener = on_failure.enter_context(_listen_near(settings.host, settings.port))
            self.site = Site(settings, listener)
            self.service = Service(self.site.settings)
            # uvicorn's logging setup would close the program's own log files.
            self._server = Server(self.service, self._started.set, log_config=None)
            on_failure.pop_all()
        self._thread = threading.Thread(target=self._run, name="sparsecast-serve", daemon=True)
        self._thread.start()
        atexit.register(self._end)
        self._started.wait()

    def _run(self) -> None:
        try:
            with self.site.listener as listener:
                self._server.run([listener])
        except BaseException as error:  # uvicorn gives up by SystemExit
            self._error = error
        finally:
            self._started.set()

    def _end(self) -> None:
        self._server.should_exit = True
        self._thread.join(_EXIT_SECONDS)

    def stream_of(self, window: str) -> str:
        """A window's title may be any text, and a stream's name may not."""
        if self._error:
            raise RuntimeError("imshow's server has stopped") from self._error
        with self._lock:
            if window not in self._streams:
                stem = _slug(window)
                names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
                taken = {*self._streams.values(), *self._own_sources}
                self._streams[window] = next(name for name in names if name not in taken)
            return self._streams[window]

    def show(self, window: str, frame: Frame) -> str:
        name = self.stream_of(window)
        self.service.push(name, frame)
        address = self.site.link(f"/streams/{name}", "watch")
        with self._lock:
            is_first = not self._has_printed
            self._has_printed = True
        if is_first:
            print(f"sparsecast is showing {name} at {address}", flush=True)
        return address


_displays: dict[int, Display] = {}  # by process, since a forked child has none of the threads
_starting = threading.Lock()


def running_display(options: dict[str, Any]) -> Display:
    """Returns this process's server, and starts it if need be. Raises SettingsError."""
    process = os.getpid()
    if process not in _displays:
        with _starting:
            _displays[process] = _displays.get(process) or Display(options)
    display = _displays[process]
    for name, value in options.items():
        if name not in Settings.model_fields:
            raise SettingsError(f"{name}: no such setting")
        if display.options.get(name) != value:
            raise SettingsError(f"the server is running already; give {name} to the first imshow")
    return display


def imshow(
    name: str,
    image: Frame | Any,
    data: Any = None,
    focus: Boxes | None = None,
    arrays: Mapping[str, Any] | None = None,
    **settings: Any,
) -> str:
    """Shows an array in OpenCV's channel order, or a Frame, in a browser.

    The first call starts a server with the `settings`, such as `host` and `port`, and prints
    the address. No later call blocks. Every call returns its stream's address. The array may be
    changed afterwards. Floats are clipped to 0..1, and NaN is black.

    Raises:
        SettingsError: A setting is unknown, wrong, or differs from the first call's.
    """
    if not isinstance(name, str):
        raise TypeError(f"imshow takes a name and then the image, not a {type(name).__name__}")
    if not isinstance(image, Frame):
        convert = Frame.from_rgb if is_pil_image(image) else Frame.from_bgr
        image = convert(clipped_floats(image))
    frame = Frame.of(image, data, focus, arrays)
    return running_display(settings).show(name, frame)
