"""The route that exports a span of the past as an MP4."""

import asyncio
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial

from fastapi import HTTPException, Response
from starlette.types import Receive, Scope, Send

from sparsecast.frame import MAX_TIMESTAMP

from ..tasks import until_one_ends
from ..threads import in_thread
from .headers import UNTRANSFORMED
from .past import Granted, Replay, Span

_STALL_SECONDS = 30  # after which a reader that takes nothing loses its place
_RETRY_SECONDS = "10"


class _ClipResponse(Response):
    """Holds one of the places among `max_exports` while it runs."""

    def __init__(self, replay: Replay, start: float, end: float, draw: bool) -> None:
        super().__init__()
        self._replay = replay
        self._clip_arguments = start, end, draw

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        past = self._replay.past
        limit = self._replay.service.settings.max_exports
        if past.exports >= limit:
            message = f"the server is at its limit of {limit} exports; try again when one has ended"
            raise HTTPException(429, message, {"Retry-After": _RETRY_SECONDS})
        past.exports += 1
        try:
            pieces = await self._open()
            await send({"type": "http.response.start", "status": 200, "headers": self._head()})
            if scope["method"] != "HEAD":
                stopping = self._replay.service.node.stopping.wait()
                await until_one_ends(
                    self._send_all(pieces, send), self._disconnect(receive), stopping
                )
            else:
                await send({"type": "http.response.body"})
        finally:
            past.exports -= 1

    async def _open(self) -> Iterator[bytes]:
        def open_clip() -> Iterator[bytes] | None:
            from sparsecast.past.export import Clip, EmptySpan  # it imports PyAV

            try:
                source = partial(self._replay.past.chunks, self._replay.name)
                return Clip(source, *self._clip_arguments).pieces()
            except EmptySpan:
                return None

        if pieces := await in_thread(open_clip):
            return pieces
        raise await self._replay.missing("nothing has been kept of that span")

    def _head(self) -> list[tuple[bytes, bytes]]:
        started = datetime.fromtimestamp(self._clip_arguments[0], UTC)
        name = f"{self._replay.name}-{started:%Y%m%dT%H%M%S}Z.mp4"
        headers = UNTRANSFORMED | {
            "Content-Type": "video/mp4",
            "Content-Disposition": f'inline; filename="{name}"',
        }
        return [(key.lower().encode(), value.encode()) for key, value in headers.items()]

    @staticmethod
    async def _send_all(pieces: Iterator[bytes], send: Send) -> None:
        while piece := await in_thread(next, pieces, b""):
            try:
                async with asyncio.timeout(_STALL_SECONDS):
                    await send({"type": "http.response.body", "body": piece, "more_body": True})
            except TimeoutError:
                return
        await send({"type": "http.response.body"})

    @staticmethod
    async def _disconnect(receive: Receive) -> None:
        while (await receive())["type"] != "http.disconnect":
            pass


async def clip(replay: Granted, span: Span, draw: bool = False) -> Response:
    """An end of the span that is left out is that of what has been kept."""
    await in_thread(replay.past.catch_up, replay.name)
    if not (extent := await in_thread(replay.past.extent, replay.name)):
        raise await replay.missing("nothing has been kept")
    start = span[0] or extent[0]
    end = extent[1] if span[1] == MAX_TIMESTAMP else span[1]
    limit = replay.service.settings.max_export_seconds
    if end - start > limit:
        raise HTTPException(
            400,
            f"a clip may last {limit:g} s, not {end - start:.0f}; give from and to closer together",
        )
    return _ClipResponse(replay, max(start, 0), end, draw)
