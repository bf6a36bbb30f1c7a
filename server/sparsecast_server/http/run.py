"""Runs the app as a server of its own."""

import asyncio
import secrets
import signal
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from ipaddress import IPv6Address
from itertools import pairwise
from pathlib import Path
from urllib.parse import quote

import uvicorn

from sparsecast_client.address import is_loopback
from sparsecast_client.protocol import largest_message
from sparsecast_kernels import gpu

from ..service import Service
from ..sessions.liveness import ObservedProtocol
from ..settings import Settings, SettingsError
from .app import app_for

# An encoder needs the GIL between its stages, and a busy event loop would keep it for 5 ms.
_GIL_SWITCH_SECONDS = 0.0001


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, on_ready: Callable[[], object]) -> None:
        super().__init__(config)
        self._on_ready = on_ready

    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        """uvicorn's own would raise the signal again after a clean shutdown."""
        return nullcontext()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            self._on_ready()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise SettingsError(f"cannot listen on {host} port {port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


def _own_ipv4_address() -> str:
    lines = Path("/proc/net/fib_trie").read_text().splitlines()
    own = (line.split()[-1] for line, kind in pairwise(lines) if "host LOCAL" in kind)
    return next((address for address in own if not is_loopback(address)), "127.0.0.1")


def _own_ipv6_address() -> str:
    lines = Path("/proc/net/if_inet6").read_text().splitlines()
    own = (IPv6Address(int(line.split()[0], 16)) for line in lines)
    routable = (address for address in own if not (address.is_loopback or address.is_link_local))
    return str(next(routable, "::1"))


def _reachable_name(host: str) -> str:
    """For a wildcard, an address of its family, or a name, that other machines can use."""
    if host not in ("0.0.0.0", "::"):
        return host
    with suppress(OSError):
        return _own_ipv6_address() if host == "::" else _own_ipv4_address()
    return socket.gethostname()


def _announcement(settings: Settings, base: str, generated: dict[str, str]) -> list[str]:
    def link(path: str, role: str) -> str:
        token = generated.get(f"{role}_token")
        return base + path + (f"#token={quote(token)}" if token else "")

    names = [*settings.source, *(["demo"] if settings.demo else [])]
    return [
        f"sparsecast is serving at {link('/', 'watch')}",
        f"  share a camera: {link('/publish', 'publish')}",
        *(f"  watch {name}: {link(f'/streams/{name}', 'watch')}" for name in names),
    ]


def _configure(settings: Settings, certificate: Path | None, key: Path | None) -> uvicorn.Config:
    config = uvicorn.Config(
        app_for(Service(settings)),
        lifespan="on",
        ws=ObservedProtocol,
        ws_max_size=largest_message(settings.max_pixels),
        ws_per_message_deflate=False,
        ws_ping_interval=10,
        ws_ping_timeout=20,
        ssl_certfile=certificate,
        ssl_keyfile=key,
        log_level="warning",
        access_log=False,
        timeout_graceful_shutdown=3,
    )
    try:
        config.load()
    except OSError as error:
        raise SettingsError(
            f"cannot use {certificate} and {key} for TLS: {error.strerror}"
        ) from None
    return config


@contextmanager
def _process_settings(server: uvicorn.Server) -> Iterator[None]:
    """Sets the signal handlers and the GIL's interval, and puts the old ones back."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    signals = (signal.SIGTERM, signal.SIGINT) if on_main_thread else ()
    handlers = {number: signal.signal(number, server.handle_exit) for number in signals}
    interval = sys.getswitchinterval()
    sys.setswitchinterval(_GIL_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _run(server: uvicorn.Server, listener: socket.socket) -> None:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:  # as in a notebook; a thread can run only one event loop
        with ThreadPoolExecutor(1, "sparsecast-serve") as thread:
            return thread.submit(server.run, [listener]).result()
    server.run([listener])


def serve(settings: Settings, say: Callable[[str], object] = print) -> None:
    """Serves until SIGTERM or Ctrl-C, or in a daemon thread until the program ends.

    Tokens that it generates are shown once, through `say`.
    """
    exposed = not is_loopback(settings.host) and not settings.open
    missing = [name for name in ("publish_token", "watch_token") if not getattr(settings, name)]
    generated = {name: secrets.token_urlsafe(16) for name in missing if exposed}
    name = _reachable_name(settings.host)
    certificate = settings.tls_cert
    key = settings.tls_key
    with _listen(settings.host, settings.port) as listener:
        if settings.self_signed and not certificate:
            from .certificate import self_signed

            names = {name, "localhost", "127.0.0.1", *settings.allow_host} - {"*"}
            certificate, key = self_signed(list(names))
        config = _configure(settings.model_copy(update=generated), certificate, key)
        scheme = "https" if certificate else "http"
        host = f"[{name}]" if ":" in name else name
        lines = _announcement(settings, f"{scheme}://{host}:{listener.getsockname()[1]}", generated)
        if settings.backend == "auto" and (reason := gpu.obstacle()):
            lines.append(f"  encoding on the CPU: {reason.partition(';')[0]}")
        if settings.self_signed:
            lines.append(f"  certificate: {certificate}")
        server = _Server(config, on_ready=lambda: say("\n".join(lines)))
        with _process_settings(server):
            _run(server, listener)
