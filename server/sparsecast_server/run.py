"""Runs the app as a server of its own."""

import secrets
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from urllib.parse import quote

import uvicorn

from sparsecast_client.address import is_loopback
from sparsecast_client.protocol import largest_message
from sparsecast_kernels import gpu

from .app import create_app
from .settings import Settings, SettingsError


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise SettingsError(f"cannot listen on {host} port {port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
    return listener


def _reachable_name(host: str) -> str:
    """For a wildcard, an address or name that other machines can use."""
    if host not in ("0.0.0.0", "::"):
        return host
    with suppress(OSError), open("/proc/net/fib_trie") as file:
        lines = file.read().splitlines()
        own = (a.split()[-1] for a, b in pairwise(lines) if "host LOCAL" in b)
        return next((address for address in own if not is_loopback(address)), "127.0.0.1")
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


def serve(settings: Settings, say: Callable[[str], object] = print) -> None:
    """Serves until SIGTERM or Ctrl-C. Tokens that it generates are shown once, through `say`."""
    exposed = not is_loopback(settings.host) and not settings.open
    missing = [name for name in ("publish_token", "watch_token") if not getattr(settings, name)]
    generated = {name: secrets.token_urlsafe(16) for name in missing if exposed}
    name = _reachable_name(settings.host)
    certificate, key = settings.tls_cert, settings.tls_key
    with _listen(settings.host, settings.port) as listener:
        if settings.self_signed and not certificate:
            from .tls import self_signed

            certificate, key = self_signed(
                list({name, "localhost", "127.0.0.1", *settings.allow_host} - {"*"})
            )
        config = uvicorn.Config(
            create_app(settings.model_copy(update=generated)),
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
        host = f"[{name}]" if ":" in name else name
        base = f"http{'s' * bool(certificate)}://{host}:{listener.getsockname()[1]}"
        say("\n".join(_announcement(settings, base, generated)))
        if settings.backend == "auto" and (reason := gpu.obstacle()):
            say(f"  encoding on the CPU: {reason.partition(';')[0]}")
        if settings.self_signed:
            say(f"  certificate: {certificate}")
        # An encoder needs the GIL between its stages, and a busy event loop would keep it for 5 ms.
        sys.setswitchinterval(0.0001)
        server = uvicorn.Server(config)
        # uvicorn raises the signal again after its clean shutdown; by then it has been dealt with.
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))
        server.run([listener])
