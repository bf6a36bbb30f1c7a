"""A stream's one address, and what a client makes of it."""

import ipaddress
from dataclasses import dataclass, field
from urllib.parse import parse_qs, unquote, urlsplit

from .protocol import StreamError, check_name

_SCHEMES = {"http": "ws", "https": "wss", "ws": "ws", "wss": "wss"}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass(frozen=True)
class Address:
    socket_url: str
    """Without the token, so it is safe to print."""
    local: bool
    token: str = field(repr=False)

    @property
    def name(self) -> str:
        return self.socket_url.rpartition("/")[2]

    @classmethod
    def parse(cls, url: str, token: str | None = None) -> "Address":
        """The token may also be the URL's fragment, as in `#token=...`."""
        problem = StreamError(
            "protocol", "a stream's address looks like http://127.0.0.1:8000/streams/cam"
        )
        try:
            parts = urlsplit(url)
            _ = parts.port
        except ValueError:
            raise problem from None
        folder, _, name = parts.path.rstrip("/").rpartition("/")
        if parts.scheme not in _SCHEMES or not parts.hostname or not folder.endswith("/streams"):
            raise problem
        host = parts.netloc.rpartition("@")[2]
        path = f"{folder}/{check_name(unquote(name))}"
        token = token or parse_qs(parts.fragment).get("token", [""])[0]
        return cls(f"{_SCHEMES[parts.scheme]}://{host}{path}", is_loopback(parts.hostname), token)
