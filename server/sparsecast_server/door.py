"""The checks that come before every route."""

from fastapi.responses import PlainTextResponse
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from .service import Service

_OPEN_PATHS = ("/healthz", "/readyz")


class Door:
    """Turns foreign pages away, and starts a mounted service, which gets no lifespan events."""

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app, self._service = app, service

    def _objection(self, scope: Scope) -> str | None:
        headers, access = Headers(scope=scope), self._service.access
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        if path in _OPEN_PATHS:
            return None
        if not access.knows_host(headers.get("host", "")):
            return "this server does not know the name that it was reached by; see --allow-host"
        if path.startswith(("/web/", "/dictionaries/")):
            return None
        # An <img> on a foreign page sends no Origin, but says where it is from.
        origin = headers.get("origin")
        foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if (
            not origin
            and foreign
            and path.startswith("/api/")
            and headers.get("sec-fetch-mode") != "navigate"
        ):
            origin = "/".join(headers.get("referer", "null").split("/")[:3])
        if not access.knows_origin(origin, headers.get("host", "")):
            return "pages of other sites may not use this server; see --allow-origin"
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "lifespan":
            await self._service.start()
            if objection := self._objection(scope):
                if scope["type"] == "websocket":
                    return await send({"type": "websocket.close", "code": 1008})
                return await PlainTextResponse(objection, 403)(scope, receive, send)
        await self._app(scope, receive, send)
