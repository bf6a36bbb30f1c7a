"""Who may do what: tokens, and the checks that keep foreign pages out."""

import hmac
import ipaddress
import socket
from collections.abc import Sequence
from urllib.parse import urlsplit

from .settings import Settings


def host_and_port(netloc: str) -> tuple[str, int | None]:
    try:
        parts = urlsplit(f"//{netloc}")
        return (parts.hostname or "").rstrip("."), parts.port
    except ValueError:
        return "", None


def _is_among(token: str, secrets: Sequence[str]) -> bool:
    given = token.encode(errors="replace")
    matches = [hmac.compare_digest(given, secret.encode()) for secret in secrets]
    return any(matches)


class Access:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        machine = socket.gethostname()
        names = ["localhost", settings.host, machine, f"{machine}.local", *settings.allow_host]
        self._names = {host_and_port(name)[0] for name in names} - {""}
        self._origins = {origin.lower().rstrip("/") for origin in settings.allow_origin}
        self._sources: dict[str, str] = {}  # of the streams that this server processes

    def derive(self, stream: str, source: str) -> None:
        """Notes that `stream` is made of the pictures of `source`."""
        self._sources[stream] = source

    def sources_of(self, stream: str) -> tuple[str, ...]:
        """Returns the streams that this server makes `stream` of, the nearest first."""
        chain = [stream]
        while (source := self._sources.get(chain[-1])) and source not in chain:
            chain.append(source)
        return tuple(chain[1:])

    def _own_token(self, role: str, streams: Sequence[str]) -> str | None:
        """Returns the token of the first of `streams` that has one."""
        tables = (self._settings.streams.get(name) for name in streams)
        return next(filter(None, (getattr(table, f"{role}_token", None) for table in tables)), None)

    def _secrets(self, role: str, stream: str | None, sources: Sequence[str]) -> list[str]:
        streams = [stream] if stream else []
        if stream and role != "publish":
            streams += [*self.sources_of(stream), *sources]
        secrets = getattr(self._settings, f"{role}_token"), self._own_token(role, streams)
        return [secret for secret in secrets if secret]

    def allows(
        self, role: str, token: str, stream: str | None = None, sources: Sequence[str] = ()
    ) -> bool:
        """Returns whether `token` opens `role` for one stream, or with None for the whole server.

        The server's token opens every stream, and a stream's own token that stream alone. A
        processed stream without a watch or control token has that of its nearest source. `sources`
        are those that another node, or an earlier run, made it of.
        """
        secrets = self._secrets(role, stream, sources)
        if secrets and role == "watch":
            secrets += self._secrets("control", stream, sources)
        return not secrets or _is_among(token, secrets)

    def allows_control(
        self, token: str, stream: str, sources: Sequence[str], is_foreign_page: bool
    ) -> bool:
        """Without a control token, only a stream that no token guards takes input.

        Even that takes none from another site's page, which `allow_origin` lets watch.
        """
        if secrets := self._secrets("control", stream, sources):
            return _is_among(token, secrets)
        is_guarded = any(self._secrets(role, stream, sources) for role in ("publish", "watch"))
        return not (is_guarded or is_foreign_page)

    def knows(self, role: str, token: str) -> bool:
        """Returns whether `token` opens `role` for the server or for any one stream."""
        own = [name for name in self._settings.streams if self._secrets(role, name, ())]
        return any(self.allows(role, token, name) for name in (None, *own))

    def knows_host(self, host: str) -> bool:
        """A foreign name that resolves to this machine is how a page would slip past Origin."""
        name = host_and_port(host)[0]
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name in self._names or "*" in self._names
        return True

    @property
    def has_origin_patterns(self) -> bool:
        """Whether `allow_origin` has an entry that only a browser's frame-ancestors understands."""
        return any("*" in origin or "://" not in origin for origin in self._origins)

    def knows_origin(self, origin: str | None, host: str) -> bool:
        is_allowed = "*" in self._origins or (origin or "").lower() in self._origins
        return is_allowed or self.is_own_origin(origin, host)

    def is_own_origin(self, origin: str | None, host: str) -> bool:
        """A client that is no page names none."""
        if origin is None:
            return True
        page = host_and_port(origin.partition("://")[2])
        server = host_and_port(host)
        # Some proxies pass the host on without its port.
        return bool(page[0]) and (
            page == server or (server == (page[0], None) and page[0] in self._settings.allow_host)
        )
