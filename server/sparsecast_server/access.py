"""Who may do what: tokens, and the checks that keep foreign pages out."""

import hmac
import ipaddress
import socket
from urllib.parse import urlsplit

from .settings import Settings


def _host_and_port(netloc: str) -> tuple[str, int | None]:
    try:
        parts = urlsplit(f"//{netloc}")
        return (parts.hostname or "").rstrip("."), parts.port
    except ValueError:
        return "", None


class Access:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        machine = socket.gethostname()
        names = ["localhost", settings.host, machine, f"{machine}.local", *settings.allow_host]
        self._names = {_host_and_port(name)[0] for name in names} - {""}
        self._origins = {origin.lower().rstrip("/") for origin in settings.allow_origin}

    def allows(self, role: str, token: str, stream: str | None = None) -> bool:
        """Whether `token` opens `role` for one stream, or with None for the whole server.

        The server's token opens every stream, and a stream's own token that stream alone.
        """
        holders = [self._settings, self._settings.streams.get(stream or "")]
        wanted = [
            secret for holder in holders if (secret := getattr(holder, f"{role}_token", None))
        ]
        given = token.encode(errors="replace")
        matches = [hmac.compare_digest(given, secret.encode()) for secret in wanted]
        return any(matches) or not wanted

    def knows(self, role: str, token: str) -> bool:
        """Whether `token` opens `role` for the server or for any one stream."""
        own = [
            name
            for name, tokens in self._settings.streams.items()
            if getattr(tokens, f"{role}_token")
        ]
        return any(self.allows(role, token, name) for name in (None, *own))

    def knows_host(self, host: str) -> bool:
        """A foreign name that resolves to this machine is how a page would slip past Origin."""
        name = _host_and_port(host)[0]
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name in self._names or "*" in self._names
        return True

    def knows_origin(self, origin: str | None, host: str) -> bool:
        if origin is None or origin.lower() in self._origins or "*" in self._origins:
            return True
        page = _host_and_port(origin.partition("://")[2])
        server = _host_and_port(host)
        # Some proxies pass the host on without its port.
        return bool(page[0]) and (
            page == server or (server == (page[0], None) and page[0] in self._settings.allow_host)
        )
