"""Where a server of its own listens, and the links and tokens by which others reach it."""

import secrets
import socket
import sys
from contextlib import suppress
from ipaddress import IPv6Address, ip_address
from itertools import pairwise
from pathlib import Path
from urllib.parse import quote

from sparsecast_client.address import is_loopback

from ..settings import Settings, SettingsError, Tokens

_MAX_UNSENT_BYTES = 1 << 14  # the system would hold megabytes of old JPEGs for a slow reader
_TCP_NOTSENT_LOWAT = {"linux": 25, "darwin": 0x201}  # conda's Python lacks the constant


def listen(host: str, port: int) -> socket.socket:
    """Raises SettingsError. Connections inherit the listener's options."""
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise SettingsError(f"cannot listen on {host} port {port}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with suppress(KeyError, OSError):  # not every system has it
        listener.setsockopt(socket.IPPROTO_TCP, _TCP_NOTSENT_LOWAT[sys.platform], _MAX_UNSENT_BYTES)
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
    """Replaces a wildcard with an address of its family, or a name, that other machines can use."""
    if host not in ("0.0.0.0", "::"):
        return host
    with suppress(OSError):
        return _own_ipv6_address() if host == "::" else _own_ipv4_address()
    with suppress(OSError, StopIteration):  # without /proc; a phone may not resolve the name itself
        family = socket.AF_INET6 if host == "::" else socket.AF_INET
        own = (
            ip_address(found[4][0]) for found in socket.getaddrinfo(socket.gethostname(), 0, family)
        )
        return str(next(each for each in own if not (each.is_loopback or each.is_link_local)))
    return socket.gethostname()


class Site:
    """Generates the tokens and the certificate that the settings call for.

    Attributes:
        settings: With those filled in.
    """

    def __init__(self, settings: Settings, listener: socket.socket) -> None:
        self.listener = listener
        exposed = not is_loopback(settings.host) and not settings.open
        missing = [name for name in Tokens.model_fields if not getattr(settings, name)]
        self._generated = {name: secrets.token_urlsafe(16) for name in missing if exposed}
        self.settings = settings.model_copy(update=self._generated)
        name = _reachable_name(settings.host)
        if settings.self_signed and not settings.tls_cert:
            from .certificate import self_signed

            names = {name, "localhost", "127.0.0.1", *settings.allow_host} - {"*"}
            certificate, key = self_signed(list(names))
            files = {"tls_cert": certificate, "tls_key": key}
            self.settings = self.settings.model_copy(update=files)
        scheme = "https" if self.settings.tls_cert else "http"
        host = f"[{name}]" if ":" in name else name
        self._base = f"{scheme}://{host}:{listener.getsockname()[1]}"

    def is_generated(self, role: str) -> bool:
        return f"{role}_token" in self._generated

    def link(self, path: str, role: str) -> str:
        """It carries the role's token if that was generated, since nobody knows it otherwise."""
        token = self._generated.get(f"{role}_token")
        return self._base + path + (f"#token={quote(token)}" if token else "")
