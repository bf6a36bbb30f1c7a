"""Checks a broker's URL before the server starts."""

from typing import Any
from urllib.parse import urlsplit

from redis.asyncio.connection import ConnectionPool, parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from sparsecast.urls import ESCAPING_HINT, host_of

from ..settings import SettingsError


def connection_options(url: str) -> dict[str, Any]:
    """Returns a ConnectionPool's arguments. Raises SettingsError, which never quotes the URL."""
    try:
        options: dict[str, Any] = dict(parse_url(url))
    except ValueError:
        raise SettingsError(
            f"broker: it must be a redis://, rediss:// or unix:// URL; {ESCAPING_HINT}"
        ) from None
    if "path" not in options:
        if host_of(url) is None:
            raise SettingsError(f"broker: its host is unclear; {ESCAPING_HINT}")
        if "db" not in options and urlsplit(url).path.strip("/"):  # redis-py would take database 0
            raise SettingsError("broker: the path must be a database's number, as in /1")
    # These bound every wait. With retries, redis-py would resubscribe by itself and hide that
    # messages were lost.
    options |= {"socket_timeout": 2, "socket_connect_timeout": 1, "retry": Retry(NoBackoff(), 0)}
    options |= {"decode_responses": False, "max_connections": 2}
    try:
        ConnectionPool(**options).make_connection()  # type: ignore[no-untyped-call]
    except Exception:
        tls = any(name.startswith("ssl_") for name in options) and url.startswith("redis:")
        hint = "; ssl_ options need rediss://" if tls else ""
        raise SettingsError(f"broker: redis-py refuses an option in the URL{hint}") from None
    return options
