"""`imshow`: a server in the background, in place of OpenCV's windows."""

import os
import re
import socket
import threading
from collections.abc import Mapping
from contextlib import suppress
from itertools import count
from typing import Any

from sparsecast import Frame
from sparsecast.pixels import is_pil_image

from .http.run import Server
from .http.site import Site, listen
from .service import Service
from .settings import Settings, SettingsError

_PORTS_TRIED = 20  # next to the wanted one, where they are easy to guess and to tunnel
_HIGHEST_PORT = 65535
_LONGEST_STEM = 56  # leaves room for a number in a stream's name
_EXIT_SECONDS = 2.0  # for recordings to close
_DEFAULTS: dict[str, Any] = {"max_streams": 1 << 20}  # a program may show any number of names


def _listen_near(host: str, port: int) -> socket.socket:
    for each in range(port, min(port + _PORTS_TRIED, _HIGHEST_PORT + 1)):
        with suppress(SettingsError):
            return listen(host, each)
    return listen(host, 0)


def _slug(title: str) -> str:
    dashed = re.sub(r"[^A-Za-z0-9_.-]+", "-", title)
    trimmed = dashed.lstrip("_.-").rstrip("-")
    return trimmed[:_LONGEST_STEM] or "window"


class _Display:
    """It listens at once. Warming the encoder up takes a while, so frames wait for that."""

    def __init__(self, options: dict[str, Any]) -> None:
        self.options = options
        settings = Settings.load(**_DEFAULTS | options)
        self._site = Site(settings, _listen_near(settings.host, settings.port))
        self._streams: dict[str, str] = {}  # by window
        self._waiting: dict[str, Frame] = {}
        self._service: Service | None = None
        self._server: Server | None = None
        self._error: Exception | None = None
        self._ending = False
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._run, name="sparsecast-serve", daemon=True)
        self._thread.start()
        # Unlike atexit's, this hook runs while thread pools still take work.
        with suppress(RuntimeError):  # the main thread has ended already
            threading._register_atexit(self._end)  # type: ignore[attr-defined]

    def _run(self) -> None:
        with self._site.listener as listener:
            try:
                service = Service(self._site.settings)
                # uvicorn's logging setup would close the program's own log files.
                self._server = Server(service, lambda: self._on_ready(service), log_config=None)
                if not self._ending:
                    self._server.run([listener])
            except Exception as error:
                self._error = error

    def _on_ready(self, service: Service) -> None:
        with self._lock:
            self._service = service
            while self._waiting:
                service.push(*self._waiting.popitem())

    def _end(self) -> None:
        self._ending = True
        if self._server:
            self._server.should_exit = True
            self._thread.join(_EXIT_SECONDS)

    def _stream_of(self, window: str) -> str:
        """A window's title may be any text, and a stream's name may not."""
        if window not in self._streams:
            stem = _slug(window)
            names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
            taken = set(self._streams.values())
            self._streams[window] = next(name for name in names if name not in taken)
        return self._streams[window]

    def show(self, window: str, frame: Frame) -> str:
        if self._error:
            raise self._error
        with self._lock:
            first = not self._streams
            name = self._stream_of(window)
            if self._service:
                self._service.push(name, frame)
            else:
                self._waiting[name] = frame
        address = self._site.link(f"/streams/{name}", "watch")
        if first:
            print(f"sparsecast is showing {name} at {address}", flush=True)
        return address


_displays: dict[int, _Display] = {}  # by process, since a forked child has none of the threads
_starting = threading.Lock()


def _display(options: dict[str, Any]) -> _Display:
    process = os.getpid()
    if process not in _displays:
        with _starting:
            _displays[process] = _displays.get(process) or _Display(options)
    display = _displays[process]
    for name, value in options.items():
        if display.options.get(name) != value:
            raise SettingsError(f"the server is running already; give {name} to the first imshow")
    return display


def imshow(
    name: str, image: Frame | Any, data: Mapping[str, Any] | None = None, **settings: Any
) -> str:
    """Shows an array in OpenCV's channel order, or a Frame, in a browser. It never blocks.

    The first call starts a server with the `settings`, such as `host` and `port`, and prints
    the address. Every call returns its stream's. The array may be changed afterwards.

    Raises:
        SettingsError: A setting is wrong, or differs from the first call's.
    """
    if not isinstance(name, str):
        raise TypeError(f"imshow takes a name and then the image, not a {type(name).__name__}")
    if not (isinstance(image, Frame) or is_pil_image(image)):
        image = Frame.from_bgr(image)
    frame = Frame.of(image, data)
    return _display(settings).show(name, frame)
