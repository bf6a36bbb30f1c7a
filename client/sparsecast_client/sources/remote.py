"""Reads a pipe or a URL, and names the cause when that fails."""

import http.client
import ssl
import threading
import urllib.error

import av

from sparsecast import MediaError
from sparsecast.urls import ESCAPING_HINT, host_of, is_url, public_name

from .demuxer import Demuxer
from .frames import SourceFrames
from .read_ahead import ReadAhead, Stalled
from .stored import looped
from .trust import Trust

NETWORK_SECONDS = 5.0
"""The shortest silence that is a stall. A source has twice this for its first two pictures."""


def _cause(error: BaseException) -> str | None:
    """Says why, without quoting the URL. Returns None if the error is not the source's."""
    refused = f"the user name or password was refused; {ESCAPING_HINT}"
    if isinstance(error, urllib.error.HTTPError):
        return refused if error.code == 401 else f"it answered HTTP {error.code}"
    if isinstance(error, urllib.error.URLError):
        reason = error.reason
        return _cause(reason) if isinstance(reason, BaseException) else "it is not an HTTP URL"
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message}); "
            "to trust a camera's own, pass it with --source-ca"
        )
    if isinstance(error, av.HTTPUnauthorizedError):
        return refused
    if isinstance(error, Stalled):
        return "it has stopped sending pictures"
    if isinstance(error, av.ExitError | TimeoutError):
        return "no answer in time"
    if isinstance(error, av.InvalidDataError | av.EOFError):
        return "it is not a video or an image"
    if isinstance(error, OSError | av.FFmpegError):
        return error.strerror or "the connection was lost"
    if isinstance(error, http.client.InvalidURL | ValueError):
        return "the URL, or a proxy variable, is malformed"
    return "its answer is not valid HTTP" if isinstance(error, http.client.HTTPException) else None


def read_remote(
    source: str,
    trust: Trust,
    loop: bool,
    stop: threading.Event,
    stall_factor: int,
    audio: bool = False,
) -> SourceFrames:
    """Returns the frames of a URL, a named pipe or "-". Raises MediaError."""
    name = public_name(source)

    def read_once(again: bool) -> SourceFrames:
        stall_seconds = NETWORK_SECONDS * stall_factor
        items = Demuxer(source, trust, loop, 2 * stall_seconds, again, audio).items()
        return ReadAhead(items, stop, stall_seconds, reopenable=is_url(source)).frames()

    try:
        yield from looped(read_once, loop)
    except MediaError:
        raise
    except Exception as error:
        cause = _cause(error)
        if not cause:
            raise
        if is_url(source) and host_of(source) is None and ESCAPING_HINT not in cause:
            cause = f"{cause}; {ESCAPING_HINT}"
        raise MediaError(f"cannot read {name}: {cause}") from None
