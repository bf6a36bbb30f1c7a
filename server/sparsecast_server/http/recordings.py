"""The routes that list and serve recordings."""

import os
import stat
from pathlib import Path

from fastapi import HTTPException, Request
from fastapi.responses import FileResponse, JSONResponse, Response
from starlette.types import Message, Receive, Scope, Send

from sparsecast_client.protocol import NAME_PATTERN

from ..recording.archive import SEGMENT_NAME
from ..service import Service
from .credentials import require, token_of
from .headers import PRIVATE, UNTRANSFORMED


class _GrowingFileResponse(FileResponse):
    """Sends no more than the length that it states, although a recorder may be appending."""

    def __init__(self, path: Path, status: os.stat_result) -> None:
        super().__init__(path, 200, UNTRANSFORMED, "application/octet-stream", stat_result=status)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        unsent = 0

        async def send_within_length(message: Message) -> None:
            nonlocal unsent
            if message["type"] == "http.response.start":
                unsent = int(dict(message["headers"])[b"content-length"])
            else:
                message["body"] = message["body"][:unsent]
                unsent -= len(message["body"])
            await send(message)

        # Without extensions, the server is not left to send the file by its path.
        await super().__call__({**scope, "extensions": {}}, receive, send_within_length)


def _may_replay(service: Service, token: str, name: str) -> bool:
    access = service.access
    archive = service.node.archive
    if not (archive and NAME_PATTERN.fullmatch(name)):
        return access.allows("watch", token, name)
    sources = archive.sources_of(name)
    owners = archive.owners(name, service.settings.streams)
    return all(access.allows("watch", token, owner, sources) for owner in owners)


def list_recordings(request: Request) -> Response:
    service: Service = request.app.state.service
    token = token_of(request)
    require(service.access.knows("watch", token))
    segments = service.node.archive.segments() if service.node.archive else []
    names = {segment.stream for segment in segments}
    allowed = {name for name in names if _may_replay(service, token, name)}
    found = [
        {"stream": segment.stream, "file": segment.file, "bytes": segment.size}
        for segment in reversed(segments)
        if segment.stream in allowed
    ]
    return JSONResponse(found, headers=PRIVATE)


def recording(request: Request, name: str, file: str) -> Response:
    service: Service = request.app.state.service
    require(_may_replay(service, token_of(request), name))
    missing = HTTPException(404, "there is no such recording")
    archive = service.node.archive
    if not (archive and NAME_PATTERN.fullmatch(name) and SEGMENT_NAME.fullmatch(file)):
        raise missing
    path = archive.folder_of(name) / file
    try:
        status = path.stat()
    except OSError:
        raise missing from None
    if not (stat.S_ISREG(status.st_mode) and os.access(path, os.R_OK)):
        raise missing
    return _GrowingFileResponse(path, status)
