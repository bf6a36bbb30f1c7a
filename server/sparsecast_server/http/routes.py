"""The HTTP and WebSocket routes. Every link in them is relative, so they work under any path."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from fastapi import APIRouter, HTTPException, Request, WebSocket
from fastapi.responses import FileResponse, JSONResponse, RedirectResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST

from sparsecast_client.assets import WEB

from ..service import Service
from ..sessions import serve_socket
from ..threads import in_thread
from . import export, past
from .credentials import BASIC, BEARER, require, token_of
from .headers import PRIVATE, PUBLIC
from .mjpeg import MjpegResponse
from .recordings import list_recorded_streams, list_recordings, recording
from .static import is_served, web_response
from .windows import list_windows

_WEB_FOLDERS = (
    "codec",
    "drawing",
    "input",
    "pages",
    "past",
    "player",
    "protocol",
    "publisher",
    "sound",
    "sync",
)
_POLICY = (
    "default-src 'self'; script-src 'self' 'wasm-unsafe-eval'; "
    "worker-src 'self' blob:; img-src 'self' blob:"
)

routes = APIRouter()
_get = partial(routes.api_route, methods=["GET", "HEAD"])


def _service(request: Request | WebSocket) -> Service:
    service: Service = request.app.state.service
    return service


def _may_watch(request: Request, name: str | None, sources: Sequence[str] = ()) -> bool:
    return _service(request).access.allows("watch", token_of(request), name, sources)


async def _summary(request: Request, name: str, token: str, challenge: str) -> dict[str, Any]:
    """Returns a live stream's entry in the list, if the token opens it. Raises HTTPException."""
    service = _service(request)
    require(service.access.allows("watch", token, name), challenge)
    for item in await service.node.hub.listing():
        if item["name"] == name:
            require(service.access.allows("watch", token, name, item.get("sources", ())), challenge)
            return item
    raise HTTPException(404, "the stream is offline")


def _page(request: Request, name: str) -> Response:
    framers = " ".join(["'self'", *_service(request).settings.allow_origin])
    headers = {
        "Content-Security-Policy": f"{_POLICY}; frame-ancestors {framers}",
        "Cache-Control": "no-cache",
    }
    return FileResponse(WEB / "pages" / f"{name}.html", headers=headers)


@_get("/")
async def index(request: Request) -> Response:
    shows_windows = _service(request).windows and "streams" not in request.query_params
    return _page(request, "windows" if shows_windows else "index")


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
    """The files that 0.2.0 had beside the player are now in folders."""
    for folder in _WEB_FOLDERS:
        if is_served(WEB / folder, name):
            return RedirectResponse(f"{folder}/{name}", headers=PUBLIC)
    return web_response(request, WEB, name)


@_get("/web/encoder/{name}")
def encoder_file(request: Request, name: str) -> Response:
    return web_response(request, WEB / "encoder", name)


@_get("/web/{folder}/{name}")
def folder_file(request: Request, folder: str, name: str) -> Response:
    if folder not in _WEB_FOLDERS:
        raise HTTPException(404)
    return web_response(request, WEB / folder, name)


@_get("/dictionaries/{name}")
async def dictionary_file(request: Request, name: str, dct_only: bool = False) -> Response:
    if not (dictionary := await _service(request).node.hub.dictionary(name)):
        raise HTTPException(404, "no stream uses this dictionary")
    headers = PUBLIC | {"Cache-Control": "public, max-age=31536000, immutable"}
    if dictionary.scene:
        streams = _service(request).node.hub.streams.values()
        users = (stream for stream in streams if name in stream.dictionaries)
        require(any(_may_watch(request, stream.name, stream.sources) for stream in users))
        headers = dict(PRIVATE)
    return Response(
        await in_thread(
            lambda: bytes(dictionary.without_learned_banks if dct_only else dictionary)
        ),
        media_type="application/octet-stream",
        headers=headers,
    )


@_get("/certificate.crt")
def own_certificate(request: Request) -> Response:
    """Under this type a phone offers to install it. Any TLS client is shown it anyway."""
    settings = _service(request).settings
    if not (settings.self_signed and settings.tls_cert):
        raise HTTPException(404, "this server has no self-signed certificate")
    from .certificate import in_der

    return Response(in_der(settings.tls_cert), media_type="application/x-x509-ca-cert")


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
    require(_may_watch(request, None))
    node = _service(request).node
    live = (stream for stream in node.hub.streams.values() if stream.info)
    streams = [stream for stream in live if _may_watch(request, stream.name, stream.sources)]
    return Response(node.metrics.render(streams), media_type=CONTENT_TYPE_LATEST)


@_get("/api/streams")
async def list_streams(request: Request) -> Response:
    require(_service(request).access.knows("watch", token_of(request)))
    found = await _service(request).node.hub.listing()
    shown = [item for item in found if _may_watch(request, item["name"], item.get("sources", ()))]
    return JSONResponse(shown, headers=PRIVATE)


@_get("/api/streams/{name}")
async def one_stream(request: Request, name: str) -> Response:
    return JSONResponse(await _summary(request, name, token_of(request), BEARER), headers=PRIVATE)


@_get("/api/streams/{name}/snapshot.jpg")
async def snapshot(request: Request, name: str, preview: bool = False) -> Response:
    await _summary(request, name, token_of(request), BASIC)
    if not (image := await _service(request).node.hub.snapshot(name, preview)):
        raise HTTPException(404, "the stream is offline")
    return Response(image, media_type="image/jpeg", headers=PRIVATE)


@_get("/api/streams/{name}/stream.mjpg")
async def mjpeg(request: Request, name: str, token: str = "") -> Response:
    """An <img> cannot set a header, so this route alone also takes a token in its query."""
    service = _service(request)
    token = token or token_of(request)
    await _summary(request, name, token, BASIC)
    return MjpegResponse(service.node, name, partial(service.access.allows, "watch", token, name))


_get("/api/streams/{name}/timeline")(past.timeline)
_get("/api/streams/{name}/search")(past.search)
_get("/api/streams/{name}/chunk.spc")(past.chunk)
_get("/api/streams/{name}/thumbnail.jpg")(past.thumbnail)
_get("/api/streams/{name}/clip.mp4")(export.clip)
_get("/api/recorded-streams")(list_recorded_streams)
_get("/api/recordings")(list_recordings)
_get("/api/recordings/{name}/{file}")(recording)
_get("/api/windows")(list_windows)
