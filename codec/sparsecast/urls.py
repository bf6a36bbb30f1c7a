"""URLs as people type them, and as they may be shown. All redaction of passwords happens here."""

import logging
import os
import re

ESCAPING_HINT = "in a user name or password, write / as %2F, ? as %3F, # as %23 and % as %25"

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://(.*)", re.DOTALL)
_AUTHORITY = re.compile(r"(?:[^/?#]*@)?((?:[\w.-]*|\[[\w:.%]+\])(?::\d*)?)(?=[/?#]|\Z)")
# After the authority, an @ is no sign of a password if it is in a parameter's value.
_PLAIN_TAIL = re.compile(r"[^@]*|[^@?#]*[?#][^@=]*=.*", re.DOTALL)
# A URL whose slashes were mistyped, left out, or collapsed by a path library.
_MISTYPED = re.compile(r"[A-Za-z][\w+.-]+(?::/|//).*[@=]|[^/\\:]{2,}:.*@", re.DOTALL)
_SECRET_IN_TEXT = re.compile(r"[A-Za-z][\w+.-]+(?::/\S*[@?#=]|:\S*@)\S*?(?=[:;,)'\"]*(?:\s|\Z))")


def is_url(text: str) -> bool:
    return bool(_SCHEME.match(text))


def host_of(url: str) -> str | None:
    """Returns a URL's host and port, or None if an unescaped password could pass for them."""
    parts = _SCHEME.match(url)
    authority = parts and _AUTHORITY.match(parts[2])
    if parts and authority and _PLAIN_TAIL.fullmatch(parts[2], authority.end()):
        return authority[1]
    return None


def public_name(source: str) -> str:
    """Returns a path or URL as it may be shown. A password may be anywhere but in the host."""
    if parts := _SCHEME.match(source):
        return f"{parts[1]}://{host_of(source) or '...'}"
    if _MISTYPED.match(source) and not os.path.lexists(source):
        return "the malformed URL"
    return source


def redact(text: str) -> str:
    """Cuts each URL in the text that has credentials or parameters down to its public name."""
    return _SECRET_IN_TEXT.sub(lambda url: public_name(url[0]), text)


def redact_record(record: logging.LogRecord) -> bool:
    """Returns a logging filter that redacts the message and the traceback."""
    message = record.getMessage()
    if (redacted := redact(message)) != message:
        record.msg = redacted
        record.args = None
    if record.exc_info:
        record.exc_text = redact(logging.Formatter().formatException(record.exc_info))
        record.exc_info = None
    return True
