"""The HTTP and WebSocket routes. Every link in them is relative, so they work under any path."""

import asyncio
from functools import partial
from typing import Any

from fastapi import APIRouter, HTTPException, Request, WebSocket
from fastapi.responses import FileResponse, JSONResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST

from sparsecast_client.assets import WEB
from sparsecast_client.protocol import NAME_PATTERN

from ..recording.archive import SEGMENT_NAME
from ..service import Service
from ..sessions import serve_socket
from .mjpeg import MjpegResponse
from .static import PUBLIC, web_response

_PRIVATE = {"Cache-Control": "no-store"}
_POLICY = (
    "default-src 'self'; script-src 'self' 'wasm-unsafe-eval'; "
    "worker-src 'self' blob:; img-src 'self' blob:"
)

routes = APIRouter()
_get = partial(routes.api_route, methods=["GET", "HEAD"])


def _service(request: Request | WebSocket) -> Service:
    service: Service = request.app.state.service
    return service


def _token(request: Request) -> str:
    header = request.headers.get("authorization", "").encode("latin-1").decode(errors="replace")
    return header.partition(" ")[2]


def _may_watch(request: Request, name: str | None) -> bool:
    return _service(request).access.allows("watch", _token(request), name)


def _may_replay(request: Request, name: str) -> bool:
    archive = _service(request).node.archive
    owners = archive.owners(name) if archive and NAME_PATTERN.fullmatch(name) else {name}
    return all(_may_watch(request, owner) for owner in owners)


def _require(allowed: bool) -> None:
    if not allowed:
        raise HTTPException(
            401, "the watch token is missing or wrong", {"WWW-Authenticate": "Bearer"}
        )


async def _summary(request: Request, name: str) -> dict[str, Any]:
    for item in await _service(request).node.hub.listing():
        if item["name"] == name:
            return item
    raise HTTPException(404, "the stream is offline")


def _page(request: Request, name: str) -> Response:
    framers = " ".join(["'self'", *_service(request).settings.allow_origin])
    headers = {
        "Content-Security-Policy": f"{_POLICY}; frame-ancestors {framers}",
        "Cache-Control": "no-cache",
    }
    return FileResponse(WEB / f"{name}.html", headers=headers)


@_get("/")
async def index(request: Request) -> Response:
    return _page(request, "index")


@_get("/publish")
async def publish_page(request: Request) -> Response:
    return _page(request, "publish")


@_get("/recordings")
async def recordings_page(request: Request) -> Response:
    return _page(request, "recordings")


@_get("/streams/{name}")
async def viewer_page(request: Request) -> Response:
    return _page(request, "watch")


@routes.websocket("/streams/{name}")
async def stream_socket(socket: WebSocket, name: str) -> None:
    service = _service(socket)
    await serve_socket(socket, service.node, service.access, name)


@_get("/web/{name}")
def web_file(request: Request, name: str) -> Response:
    return web_response(request, WEB, name)


@_get("/web/encoder/{name}")
def encoder_file(request: Request, name: str) -> Response:
    return web_response(request, WEB / "encoder", name)


@_get("/dictionaries/{name}")
async def dictionary_file(request: Request, name: str) -> Response:
    if not (dictionary := await _service(request).node.hub.dictionary(name)):
        raise HTTPException(404, "no stream uses this dictionary")
    headers = PUBLIC | {"Cache-Control": "public, max-age=31536000, immutable"}
    return Response(
        await asyncio.to_thread(bytes, dictionary),
        media_type="application/octet-stream",
        headers=headers,
    )


@_get("/healthz")
async def health() -> dict[str, str]:
    return {"status": "ok"}


@_get("/readyz")
async def readiness(request: Request) -> dict[str, str]:
    service = _service(request)
    return {
        "status": "degraded" if service.node.hub.degraded else "ready",
        "backend": service.backend,
    }


@_get("/metrics")
async def metrics(request: Request) -> Response:
    _require(_may_watch(request, None))
    service = _service(request)
    streams = [
        s for name, s in service.node.hub.streams.items() if s.info and _may_watch(request, name)
    ]
    return Response(service.node.metrics.render(streams), media_type=CONTENT_TYPE_LATEST)


@_get("/api/streams")
async def list_streams(request: Request) -> Response:
    _require(_service(request).access.knows("watch", _token(request)))
    found = await _service(request).node.hub.listing()
    return JSONResponse(
        [item for item in found if _may_watch(request, item["name"])], headers=_PRIVATE
    )


@_get("/api/streams/{name}")
async def one_stream(request: Request, name: str) -> Response:
    _require(_may_watch(request, name))
    return JSONResponse(await _summary(request, name), headers=_PRIVATE)


@_get("/api/streams/{name}/snapshot.jpg")
async def snapshot(request: Request, name: str) -> Response:
    _require(_may_watch(request, name))
    if not (image := await _service(request).node.hub.snapshot(name)):
        raise HTTPException(404, "the stream is offline")
    return Response(image, media_type="image/jpeg", headers=_PRIVATE)


@_get("/api/streams/{name}/stream.mjpg")
async def mjpeg(request: Request, name: str, token: str = "") -> Response:
    """An <img> cannot set a header, so this route alone also takes a token in its query."""
    service = _service(request)
    _require(service.access.allows("watch", token or _token(request), name))
    await _summary(request, name)
    return MjpegResponse(service.node, name)


@_get("/api/recordings")
def list_recordings(request: Request) -> Response:
    _require(_service(request).access.knows("watch", _token(request)))
    archive = _service(request).node.archive
    found = [
        {"stream": item.path.parent.name, "file": item.path.name, "bytes": item.size}
        for item in reversed(archive.segments() if archive else [])
    ]
    names = {str(item["stream"]) for item in found}
    allowed = {name for name in names if _may_replay(request, name)}
    return JSONResponse([item for item in found if item["stream"] in allowed], headers=_PRIVATE)


@_get("/api/recordings/{name}/{file}")
def recording(request: Request, name: str, file: str) -> Response:
    _require(_may_replay(request, name))
    archive = _service(request).node.archive
    if not (archive and NAME_PATTERN.fullmatch(name) and SEGMENT_NAME.fullmatch(file)):
        raise HTTPException(404, "there is no such recording")
    try:
        # Read whole, because the file may grow while it is being sent.
        data = (archive.folder / name / file).read_bytes()
    except OSError:
        raise HTTPException(404, "there is no such recording") from None
    return Response(data, media_type="application/octet-stream", headers=_PRIVATE)
