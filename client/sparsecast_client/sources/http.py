"""HTTP and HTTPS for sources. FFmpeg reads through it too, so one policy covers every request.

It builds on urllib, which puts up with the hand-written servers in cameras.
"""

import http.client
import io
import socket
import urllib.request
from typing import Any
from urllib.parse import quote, unquote, urlsplit, urlunsplit

from ..address import is_loopback
from .digest import DigestHandler
from .trust import Trust

_URL_PUNCTUATION = "%/?&=:@;,+$!*'()[]~"  # left as it is when spaces and accents are escaped
_ENDLESS = 2**31 - 1  # some cameras give a live stream a Content-Length of this or more


class _HttpsHandler(urllib.request.HTTPSHandler):
    def __init__(self, trust: Trust) -> None:
        urllib.request.AbstractHTTPHandler.__init__(self)
        self._trust = trust

    def https_open(self, request: urllib.request.Request) -> http.client.HTTPResponse:
        trust = self._trust

        class Connection(http.client.HTTPConnection):
            default_port = 443

            def open_socket(self) -> socket.socket:
                super().connect()
                assert isinstance(self.sock, socket.socket)
                return self.sock

            def connect(self) -> None:
                host = urlsplit(request.full_url).hostname or ""
                self.sock = trust.connect(self.open_socket, host)

        return self.do_open(Connection, request)


class HttpClient:
    """Sends the URL's user and password, by Basic or Digest, only to the URL's own origin.

    Attributes:
        url: The URL without them.
    """

    def __init__(self, url: str, trust: Trust, timeout: float) -> None:
        parts = urlsplit(url)
        host = parts.netloc.rpartition("@")[2]
        self.url = urlunsplit(parts._replace(netloc=host))
        self._timeout = timeout
        self._trust = trust
        self._direct = is_loopback(parts.hostname or "")
        self._passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        if parts.username is not None:
            credentials = unquote(parts.username), unquote(parts.password or "")
            self._passwords.add_password(None, f"{parts.scheme}://{host}/", *credentials)

    def get(self, url: str, offset: int = 0) -> http.client.HTTPResponse:
        """Raises OSError, which for an error status is urllib's HTTPError."""
        opener = urllib.request.OpenerDirector()  # with no handler for file: or ftp:
        for handler in (
            urllib.request.ProxyHandler({} if self._direct else None),
            urllib.request.HTTPHandler(),
            _HttpsHandler(self._trust),
            urllib.request.UnknownHandler(),
            urllib.request.HTTPRedirectHandler(),
            DigestHandler(self._passwords),
            urllib.request.HTTPBasicAuthHandler(self._passwords),
            urllib.request.HTTPDefaultErrorHandler(),
            urllib.request.HTTPErrorProcessor(),
        ):
            opener.add_handler(handler)
        headers = {"User-Agent": "sparsecast", "Accept": "*/*"}
        if offset:
            headers["Range"] = f"bytes={offset}-"
        request = urllib.request.Request(quote(url, _URL_PUNCTUATION + "#"), headers=headers)
        response: http.client.HTTPResponse = opener.open(request, timeout=self._timeout)
        return response

    def open(self, url: str, *unused: Any) -> "HttpFile":
        """The signature is that of PyAV's `io_open`."""
        return HttpFile(self, url)


class HttpFile(io.RawIOBase):
    """A response's body. A read returns what has come so far, and a seek asks for a range."""

    def __init__(self, client: HttpClient, url: str) -> None:
        self._client = client
        self._response: http.client.HTTPResponse | None = None
        self._response = client.get(url)
        self._head = b""
        self._position = 0
        self._response_position = 0
        self.name = self._response.url
        self.size = self._response.length
        if self.size and self.size >= _ENDLESS and "Accept-Ranges" not in self._response.headers:
            self.size = None
        self.content_type = self._response.headers.get_content_type()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self.size is not None

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size or 0)[whence]
        return self._position

    def peek(self, size: int) -> bytes:
        """Returns the first bytes, which stay unread. Call it before any other method."""
        assert self._response
        self._head = self._response.read(size)
        self._response_position = len(self._head)
        return self._head

    def read(self, size: int = io.DEFAULT_BUFFER_SIZE) -> bytes:
        if data := self._head[self._position : self._position + size]:
            self._position += len(data)
            return data
        if self.size is not None and self._position >= self.size:
            return b""
        if self._position != self._response_position:
            self._request_range()
        assert self._response
        data = self._response.read1(size)
        self._position += len(data)
        self._response_position = self._position
        return data

    def _request_range(self) -> None:
        assert self._response
        self._response.close()
        self._response = self._client.get(self.name, self._position)
        unwanted = 0 if self._response.status == http.HTTPStatus.PARTIAL_CONTENT else self._position
        while unwanted and (data := self._response.read(min(unwanted, 1 << 20))):
            unwanted -= len(data)

    def close(self) -> None:
        if self._response:
            self._response.close()
        super().close()
