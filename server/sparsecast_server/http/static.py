"""The pages' scripts and styles, compressed and revalidated, since viewers may be on thin links."""

import gzip
import hashlib
import re
from functools import lru_cache
from pathlib import Path

from fastapi import HTTPException, Request, Response

from sparsecast_client.protocol import NAME_PATTERN

from .headers import PUBLIC

_TYPES = {
    ".js": "text/javascript",
    ".css": "text/css",
    ".wasm": "application/wasm",
    ".svg": "image/svg+xml",
}
_WHOLE_LINE_COMMENT = re.compile(rb"^ *(?://.*|/\*(?:(?!\*/)[\s\S])*\*/)$", re.MULTILINE)


def _without_comments(script: bytes) -> bytes:
    """Spares a thin link the JSDoc types and comments. The line numbers stay, for debugging."""
    return _WHOLE_LINE_COMMENT.sub(lambda comment: b"\n" * comment[0].count(b"\n"), script)


@lru_cache(maxsize=256)
def _load(path: Path, modified: int) -> tuple[bytes, bytes, str]:
    """Returns the file, its gzip form and its ETag. `modified` only keys the cache."""
    data = path.read_bytes()
    if path.suffix == ".js":
        data = _without_comments(data)
    return data, gzip.compress(data, mtime=0), f'W/"{hashlib.sha256(data).hexdigest()[:16]}"'


def is_served(folder: Path, name: str) -> bool:
    is_plain = Path(name).suffix in _TYPES and NAME_PATTERN.fullmatch(name)
    return bool(is_plain) and (folder / name).is_file()


def web_response(request: Request, folder: Path, name: str) -> Response:
    if not is_served(folder, name):
        raise HTTPException(404)
    path = folder / name
    kind = _TYPES[path.suffix]
    data, compressed, tag = _load(path, path.stat().st_mtime_ns)
    headers = PUBLIC | {"Cache-Control": "no-cache", "ETag": tag, "Vary": "Accept-Encoding"}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(compressed, headers=headers | {"Content-Encoding": "gzip"}, media_type=kind)
    return Response(data, headers=headers, media_type=kind)
