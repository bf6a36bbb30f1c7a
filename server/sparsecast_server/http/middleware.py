"""What happens to a request before it is routed."""

from urllib.parse import quote

from fastapi.responses import PlainTextResponse, RedirectResponse
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from ..access import Access
from ..service import Service

_OPEN_PATHS = ("/healthz", "/readyz")
_PUBLIC_FOLDERS = ("/web/", "/dictionaries/")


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

    def _objection(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "")
        path = _route_path(scope)
        if path in _OPEN_PATHS:
            return None
        if not self._access.knows_host(host):
            return "this server does not know the name that it was reached by; see --allow-host"
        if path.startswith(_PUBLIC_FOLDERS):
            return None
        origin = headers.get("origin")
        # An <img> on another site's page sends no Origin, but says where it is from.
        foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        embedded = headers.get("sec-fetch-mode") != "navigate"
        if not origin and foreign and embedded and path.startswith("/api/"):
            origin = "/".join(headers.get("referer", "null").split("/")[:3])
        if not self._access.knows_origin(origin, host):
            return "pages of other sites may not use this server; see --allow-origin"
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        objection = scope["type"] != "lifespan" and self._objection(scope)
        if not objection:
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await PlainTextResponse(objection, 403)(scope, receive, send)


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
