"""The routes that list and serve recordings."""

import os
import stat
from pathlib import Path
from typing import Annotated

from fastapi import HTTPException, Query, Request
from fastapi.responses import FileResponse, JSONResponse, Response
from starlette.types import Message, Receive, Scope, Send

from sparsecast.files.folders import SEGMENT_NAME
from sparsecast_client.protocol import NAME_PATTERN

from ..service import Service
from .credentials import require, token_of
from .headers import PRIVATE, UNTRANSFORMED

_MAX_COUNT = 1 << 31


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


def may_replay(service: Service, token: str, name: str) -> bool:
    access = service.access
    past = service.node.past
    if not NAME_PATTERN.fullmatch(name):
        return access.allows("watch", token, name)
    owners = past.archive.owners(name, service.settings.streams) if past.archive else {name}
    return all(access.allows("watch", token, owner, past.sources_of(name)) for owner in owners)


def _open_folders(request: Request) -> dict[str, str]:
    """Returns the stream of each folder that the request's token opens."""
    service: Service = request.app.state.service
    token = token_of(request)
    require(service.access.knows("watch", token))
    archive = service.node.past.archive
    streams = archive.streams() if archive else {}
    return {folder: name for folder, name in streams.items() if may_replay(service, token, name)}


def list_recordings(
    request: Request,
    stream: str | None = None,
    limit: Annotated[int | None, Query(ge=0, le=_MAX_COUNT)] = None,
    offset: Annotated[int, Query(ge=0, le=_MAX_COUNT)] = 0,
) -> Response:
    streams = _open_folders(request)
    folders = [folder for folder, name in streams.items() if stream in (None, name)]
    archive = request.app.state.service.node.past.archive
    segments = archive.segments(folders, -1 if limit is None else limit, offset) if folders else []
    found = [{"stream": streams[s.folder], "file": s.file, "bytes": s.size} for s in segments]
    return JSONResponse(found, headers=PRIVATE)


def list_recorded_streams(request: Request) -> Response:
    archive = request.app.state.service.node.past.archive
    found = []
    for folder, name in _open_folders(request).items():
        files, size = archive.totals(folder)
        if extent := archive.extent(name):
            found.append(
                {
                    "stream": name,
                    "start": extent[0],
                    "end": extent[1],
                    "files": files,
                    "bytes": size,
                }
            )
    return JSONResponse(found, headers=PRIVATE)


def recording(request: Request, name: str, file: str) -> Response:
    service: Service = request.app.state.service
    require(may_replay(service, token_of(request), name))
    missing = HTTPException(404, "there is no such recording")
    archive = service.node.past.archive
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
