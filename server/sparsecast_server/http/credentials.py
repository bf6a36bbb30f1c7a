"""Where an HTTP request carries its watch token, and how to ask for one."""

import base64
from contextlib import suppress

from fastapi import HTTPException, Request

BEARER = "Bearer"
BASIC = 'Basic realm="sparsecast", charset="UTF-8", Bearer'
"""For the routes that other players read. Most send a password only after this challenge."""

_OWN_HEADER = "sparsecast-token"  # the pages' way, which leaves Authorization to a proxy in front


def _text(data: bytes) -> str:
    """Clients differ on the encoding of a password."""
    with suppress(UnicodeDecodeError):
        return data.decode()
    return data.decode("latin-1")


def token_of(request: Request) -> str:
    """Returns the token in our own header, or else the Basic password or the Bearer token."""
    if own := request.headers.get(_OWN_HEADER):
        return _text(own.encode("latin-1"))
    scheme, _, value = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "basic":
        return _text(value.encode("latin-1"))
    with suppress(ValueError):
        return _text(base64.b64decode(value)).partition(":")[2]
    return ""


def require(allowed: bool, challenge: str = BEARER) -> None:
    if not allowed:
        headers = {"WWW-Authenticate": challenge}
        raise HTTPException(401, "the watch token is missing or wrong", headers)
