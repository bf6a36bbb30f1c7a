"""Runs the app as a server of its own."""

import asyncio
import gc
import importlib
import io
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any, Literal

import segno
import uvicorn

from sparsecast_client.address import is_loopback
from sparsecast_client.protocol import largest_message
from sparsecast_kernels import gpu

from ..service import Service
from ..sessions.transport import websocket_protocol
from ..settings import Settings, SettingsError
from ..threads import DaemonPool
from .app import app_for
from .site import Site, listen

# An encoder needs the GIL between its stages, and a busy event loop would keep it for 5 ms.
_GIL_SWITCH_SECONDS = 0.0001
_STOP_SIGNALS = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGBREAK")]


def _event_loop() -> Literal["auto", "asyncio"]:
    """uvloop imports ThreadPoolExecutor, which fails once the main thread has ended."""
    try:
        importlib.import_module("concurrent.futures.thread")
    except RuntimeError:
        return "asyncio"
    return "auto"


def _configure(service: Service, options: dict[str, Any]) -> uvicorn.Config:
    settings = service.settings
    config = uvicorn.Config(
        app_for(service),
        loop=_event_loop(),
        lifespan="on",
        ws=websocket_protocol(),
        ws_max_size=largest_message(settings.max_pixels),
        ws_per_message_deflate=False,
        ws_ping_interval=10,
        ws_ping_timeout=20,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        log_level="warning",
        access_log=False,
        timeout_graceful_shutdown=3,
        **options,
    )
    try:
        config.load()
    except OSError as error:
        raise SettingsError(
            f"cannot use {settings.tls_cert} and {settings.tls_key} for TLS: {error.strerror}"
        ) from None
    return config


class Server(uvicorn.Server):
    """`options` are uvicorn's."""

    def __init__(self, service: Service, on_ready: Callable[[], object], **options: Any) -> None:
        super().__init__(_configure(service, options))
        self._service = service
        self._on_ready = on_ready

    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        """uvicorn's own would raise the signal again after a clean shutdown."""
        return nullcontext()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """uvicorn waits for every response to end before it stops the app."""
        self._service.node.stopping.set()
        await super().shutdown(sockets)


def _for_a_phone(site: Site) -> list[str]:
    """Returns a link as a QR code, unless the output's encoding lacks block characters."""
    if site.settings.tls_cert:
        purpose, link = "share its camera", site.link("/publish", "publish")
    else:  # a browser shares no camera without TLS
        purpose, link = "watch", site.link("/", "watch")
    code = io.StringIO()
    with suppress(UnicodeEncodeError, segno.DataOverflowError):
        segno.make_qr(link).terminal(code, compact=True, border=2)
        code.getvalue().encode(getattr(sys.stdout, "encoding", None) or "utf-8")
        return [f"  scan this with a phone to {purpose}:", *code.getvalue().splitlines()]
    return []


def _announcement(site: Site) -> str:
    settings = site.settings
    names = [*settings.source, *(["demo"] if settings.demo else [])]
    lines = [
        f"sparsecast is serving at {site.link('/', 'watch')}",
        f"  share a camera: {site.link('/publish', 'publish')}",
        *(f"  watch {name}: {site.link(f'/streams/{name}', 'watch')}" for name in names),
    ]
    if site.is_generated("control"):
        lines.append(f"  watch and send input: {site.link('/', 'control')}")
    if settings.backend == "auto" and (reason := gpu.obstacle()):
        lines.append(f"  encoding on the CPU: {reason.partition(';')[0]}")
    if settings.self_signed:
        lines.append(f"  certificate: {settings.tls_cert}")
    if not is_loopback(settings.host):
        lines += _for_a_phone(site)
    return "\n".join(lines)


@contextmanager
def _process_settings(server: uvicorn.Server) -> Iterator[None]:
    """Sets the signal handlers, the GIL's interval and the collector, until it ends."""

    def stop(number: int, frame: object) -> None:
        server.force_exit = server.should_exit and number == signal.SIGINT
        server.should_exit = True

    on_main_thread = threading.current_thread() is threading.main_thread()
    signals = _STOP_SIGNALS if on_main_thread else []
    handlers = {number: signal.signal(number, stop) for number in signals}
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_GIL_SWITCH_SECONDS)
    gc.freeze()  # a pass over all that has been imported would hold up every viewer
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval)
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _run(server: uvicorn.Server, listener: socket.socket) -> None:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:  # as in a notebook; a thread can run only one event loop
        return DaemonPool(1, "sparsecast-serve").submit(server.run, [listener]).result()
    server.run([listener])


def serve(settings: Settings, say: Callable[[str], object] = print) -> None:
    """Serves until SIGTERM or Ctrl-C, or in a daemon thread until the program ends.

    Tokens that it generates are shown once, through `say`.
    """
    with listen(settings.host, settings.port) as listener:
        site = Site(settings, listener)
        server = Server(Service(site.settings), on_ready=lambda: say(_announcement(site)))
        with _process_settings(server):
            _run(server, listener)
