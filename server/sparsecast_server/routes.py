"""The HTTP and WebSocket routes. Every link in them is relative, so they work under any path."""

import asyncio
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, WebSocket
from fastapi.responses import FileResponse, JSONResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST

import sparsecast_client
from sparsecast_client.protocol import NAME_PATTERN

from .recorder import SEGMENT_NAME, segments
from .service import Service
from .sockets import serve_socket

_CLIENT = Path(sparsecast_client.__file__).parent
WEB = _CLIENT / "web" if (_CLIENT / "web").is_dir() else _CLIENT.parent / "web"
_TYPES = {
    ".js": "text/javascript",
    ".css": "text/css",
    ".wasm": "application/wasm",
    ".svg": "image/svg+xml",
}
_PUBLIC = {"Access-Control-Allow-Origin": "*", "X-Content-Type-Options": "nosniff"}
_PRIVATE = {"Cache-Control": "no-store"}
_POLICY = (
    "default-src 'self'; script-src 'self' 'wasm-unsafe-eval'; "
    "worker-src 'self' blob:; img-src 'self' blob:"
)

routes = APIRouter()


def _service(request: Request | WebSocket) -> Service:
    service: Service = request.app.state.service
    return service


def _token(request: Request) -> str:
    header = request.headers.get("authorization", "").encode("latin-1").decode(errors="replace")
    return header.partition(" ")[2]


def _may_watch(request: Request, name: str | None) -> bool:
    return _service(request).access.allows("watch", _token(request), name)


def _require(allowed: bool) -> None:
    if not allowed:
        raise HTTPException(
            401, "the watch token is missing or wrong", {"WWW-Authenticate": "Bearer"}
        )


def _page(request: Request, name: str) -> Response:
    framers = " ".join(["'self'", *_service(request).settings.allow_origin])
    headers = {
        "Content-Security-Policy": f"{_POLICY}; frame-ancestors {framers}",
        "Cache-Control": "no-cache",
    }
    return FileResponse(WEB / f"{name}.html", headers=headers)


@routes.get("/")
async def index(request: Request) -> Response:
    return _page(request, "index")


@routes.get("/publish")
async def publish_page(request: Request) -> Response:
    return _page(request, "publish")


@routes.get("/recordings")
async def recordings_page(request: Request) -> Response:
    return _page(request, "recordings")


@routes.get("/streams/{name}")
async def viewer_page(request: Request) -> Response:
    return _page(request, "watch")


@routes.websocket("/streams/{name}")
async def stream_socket(socket: WebSocket, name: str) -> None:
    await serve_socket(socket, _service(socket), name)


@routes.get("/web/{name}")
def web_file(name: str) -> Response:
    kind = _TYPES.get(Path(name).suffix)
    if not (kind and NAME_PATTERN.fullmatch(name) and (WEB / name).is_file()):
        raise HTTPException(404)
    return FileResponse(
        WEB / name, media_type=kind, headers=_PUBLIC | {"Cache-Control": "no-cache"}
    )


@routes.get("/dictionaries/{name}")
async def dictionary_file(request: Request, name: str) -> Response:
    if not (dictionary := await _service(request).hub.dictionary(name)):
        raise HTTPException(404, "no stream uses this dictionary")
    headers = _PUBLIC | {"Cache-Control": "public, max-age=31536000, immutable"}
    return Response(
        await asyncio.to_thread(bytes, dictionary),
        media_type="application/octet-stream",
        headers=headers,
    )


@routes.get("/healthz")
async def health() -> dict[str, str]:
    return {"status": "ok"}


@routes.get("/readyz")
async def readiness(request: Request) -> dict[str, str]:
    service = _service(request)
    return {"status": "degraded" if service.hub.degraded else "ready", "backend": service.backend}


@routes.get("/metrics")
async def metrics(request: Request) -> Response:
    _require(_may_watch(request, None))
    service = _service(request)
    streams = [
        s for name, s in service.hub.streams.items() if s.facts and _may_watch(request, name)
    ]
    return Response(service.metrics.render(streams), media_type=CONTENT_TYPE_LATEST)


@routes.get("/api/streams")
async def list_streams(request: Request) -> Response:
    _require(_service(request).access.knows("watch", _token(request)))
    found = await _service(request).hub.listing()
    return JSONResponse(
        [item for item in found if _may_watch(request, item["name"])], headers=_PRIVATE
    )


@routes.get("/api/streams/{name}")
async def one_stream(request: Request, name: str) -> Response:
    _require(_may_watch(request, name))
    for item in await _service(request).hub.listing():
        if item["name"] == name:
            return JSONResponse(item, headers=_PRIVATE)
    raise HTTPException(404, "the stream is offline")


@routes.get("/api/streams/{name}/snapshot.jpg")
async def snapshot(request: Request, name: str) -> Response:
    _require(_may_watch(request, name))
    if not (image := await _service(request).hub.snapshot(name)):
        raise HTTPException(404, "the stream is offline")
    return Response(image, media_type="image/jpeg", headers=_PRIVATE)


@routes.get("/api/recordings")
def list_recordings(request: Request) -> Response:
    _require(_service(request).access.knows("watch", _token(request)))
    archive = _service(request).archive
    found = [
        {"stream": item.path.parent.name, "file": item.path.name, "bytes": item.size}
        for item in reversed(segments(archive.folder) if archive else [])
    ]
    return JSONResponse(
        [item for item in found if _may_watch(request, str(item["stream"]))], headers=_PRIVATE
    )


@routes.get("/api/recordings/{name}/{file}")
def recording(request: Request, name: str, file: str) -> Response:
    _require(_may_watch(request, name))
    archive = _service(request).archive
    if not (archive and NAME_PATTERN.fullmatch(name) and SEGMENT_NAME.fullmatch(file)):
        raise HTTPException(404, "there is no such recording")
    try:
        # Read whole, because the file may grow while it is being sent.
        data = (archive.folder / name / file).read_bytes()
    except OSError:
        raise HTTPException(404, "there is no such recording") from None
    return Response(data, media_type="application/octet-stream", headers=_PRIVATE)
