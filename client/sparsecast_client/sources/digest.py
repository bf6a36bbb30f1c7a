"""HTTP Digest authentication, by RFC 7616. urllib's reads one challenge, and lacks SHA-256."""

import hashlib
import re
import secrets
import urllib.request
from collections import Counter
from collections.abc import Iterator
from email.message import Message
from typing import IO, Any
from urllib.error import HTTPError
from urllib.parse import urlsplit

# hashlib's names, the strongest first.
_HASHES = {"SHA-512-256": "sha512_256", "SHA-256": "sha256", "SHA": "sha1", "MD5": "md5"}
_ITEM = re.compile(r'([\w-]+)(?:\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^\s,]*)))?')
_ATTEMPTS = 2  # the second is for a nonce that has gone stale
_NONCE_COUNT = "00000001"  # each answer is to a fresh challenge

_Challenge = dict[str, str]


def _challenges(headers: Message) -> Iterator[_Challenge]:
    """Yields the Digest challenges, of which one header may hold several."""
    found: list[tuple[str, _Challenge]] = []
    for item in _ITEM.finditer(",".join(headers.get_all("WWW-Authenticate", []))):
        name, quoted, bare = item.groups()
        if quoted is None and bare is None:
            found.append((name.lower(), {}))
        elif found:
            found[-1][1][name.lower()] = bare or re.sub(r"\\(.)", r"\1", quoted or "")
    return (fields for scheme, fields in found if scheme == "digest" and "nonce" in fields)


def _algorithm(challenge: _Challenge) -> str:
    return challenge.get("algorithm", "MD5").upper().removesuffix("-SESS")


def _strongest(headers: Message) -> _Challenge | None:
    offered = {_algorithm(challenge): challenge for challenge in _challenges(headers)}
    usable = (name for name in _HASHES if _HASHES[name] in hashlib.algorithms_available)
    return next((offered[name] for name in usable if name in offered), None)


def _quoted(text: str) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def _authorization(challenge: _Challenge, user: str, password: str, uri: str) -> str:
    """Returns the header for a GET. All text here holds one byte in each character."""

    def digest(*parts: str) -> str:
        data = ":".join(parts).encode("latin-1")
        return hashlib.new(_HASHES[_algorithm(challenge)], data).hexdigest()

    realm = challenge.get("realm", "")
    nonce = challenge["nonce"]
    client_nonce = secrets.token_hex(8)
    quoted = {"username": user, "realm": realm, "nonce": nonce, "uri": uri}
    bare = {"algorithm": challenge.get("algorithm", "MD5")}
    secret = digest(user, realm, password)
    if bare["algorithm"].upper().endswith("-SESS"):
        secret = digest(secret, nonce, client_nonce)
        quoted["cnonce"] = client_nonce
    if "qop" in challenge:
        bare |= {"qop": "auth", "nc": _NONCE_COUNT}
        quoted["cnonce"] = client_nonce
        nonce = f"{nonce}:{_NONCE_COUNT}:{client_nonce}:auth"
    quoted["response"] = digest(secret, nonce, digest("GET", uri))
    if "opaque" in challenge:
        quoted["opaque"] = challenge["opaque"]
    fields = {name: _quoted(value) for name, value in quoted.items()} | bare
    return "Digest " + ", ".join(f"{name}={value}" for name, value in fields.items())


class DigestHandler(urllib.request.BaseHandler):
    """Serves one request, with its redirects."""

    handler_order = 490  # before Basic, which would send the password as it is

    def __init__(self, passwords: urllib.request.HTTPPasswordMgr) -> None:
        self._passwords = passwords
        self._attempts = Counter[str]()  # by URL

    def http_error_401(
        self,
        request: urllib.request.Request,
        body: IO[bytes],
        code: int,
        reason: str,
        headers: Message,
    ) -> Any:
        url = request.full_url
        challenge = _strongest(headers)
        user, password = self._passwords.find_user_password("", url)
        if not challenge or user is None or password is None:
            return None
        self._attempts[url] += 1
        if self._attempts[url] > _ATTEMPTS:
            raise HTTPError(url, code, reason, headers, body)
        body.close()
        parts = urlsplit(url)
        uri = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
        user, password = (text.encode().decode("latin-1") for text in (user, password))
        header = _authorization(challenge, user, password, uri)
        request.add_unredirected_header("Authorization", header)
        return self.parent.open(request, timeout=request.timeout)
