"""What happens to a request before it is routed."""

import logging
import shlex
from urllib.parse import quote

from fastapi.responses import PlainTextResponse, RedirectResponse
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from ..access import Access, host_and_port
from ..service import Service
from .headers import PUBLIC

_OPEN_PATHS = ("/healthz", "/readyz")
_PUBLIC_FOLDERS = ("/web/", "/dictionaries/")
# Any page may read why it was refused.
_REFUSAL_HEADERS = PUBLIC | {
    "Sparsecast-Refusal": "forbidden",
    "Access-Control-Expose-Headers": "Sparsecast-Refusal",
}
_MAX_LOGGED = 32  # different hosts and origins, of which a scanner has no end

logger = logging.getLogger("sparsecast")


def _route_path(scope: Scope) -> str:
    path: str = scope["path"]
    return path.removeprefix(scope.get("root_path", ""))


class StartService:
    """Starts a mounted service, which gets no lifespan events."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._service = service

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            await self._service.start()
        await self._app(scope, receive, send)


class OriginCheck:
    """Turns away other sites' pages, and host names that this server does not go by."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access
        self._logged: set[tuple[str, str]] = set()

    def _log(self, flag: str, value: str) -> None:
        if (flag, value) not in self._logged and len(self._logged) < _MAX_LOGGED:
            self._logged.add((flag, value))
            shown = shlex.quote(quote(value[:200], safe=":/[]"))
            logger.warning("a request was refused; if it is yours, pass %s %s", flag, shown)

    def _embedding_site(self, headers: Headers, path: str) -> str | None:
        """An <img> or an <iframe> on another site sends no Origin, but says where it is from."""
        if headers.get("sec-fetch-site") not in ("cross-site", "same-site"):
            return None
        site = "/".join(headers.get("referer", "").split("/")[:3])
        if path.startswith("/api/"):
            return None if headers.get("sec-fetch-mode") == "navigate" else site or "null"
        # The page's own policy would leave the frame blank, without a word.
        framed = headers.get("sec-fetch-dest") == "iframe" and not self._access.has_origin_patterns
        return site if framed else None

    def _objection(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        path = _route_path(scope)
        if path in _OPEN_PATHS:
            return None
        if not self._access.knows_host(host):
            self._log("--allow-host", host_and_port(host)[0])
            return "this server does not know the name that it was reached by; see --allow-host"
        if path.startswith(_PUBLIC_FOLDERS):
            return None
        origin = headers.get("origin") or self._embedding_site(headers, path)
        if origin and not self._access.knows_origin(origin, host):
            self._log("--allow-origin", origin)
            return "pages of other sites may not use this server; see --allow-origin"
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        objection = scope["type"] != "lifespan" and self._objection(scope)
        if not objection:
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await PlainTextResponse(objection, 403, _REFUSAL_HEADERS)(scope, receive, send)


class TrailingSlash:
    """Drops it by a relative redirect, since a proxy may have hidden the start of the path."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = "" if scope["type"] == "lifespan" else _route_path(scope)
        bare = path.rstrip("/")
        if not bare or bare == path:
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await self._app({**scope, "path": scope["path"].rstrip("/")}, receive, send)
        else:
            target = "../" * (len(path) - len(bare)) + quote(bare.rpartition("/")[2])
            query = scope["query_string"].decode("latin-1")
            await RedirectResponse(f"{target}?{query}" if query else target)(scope, receive, send)
