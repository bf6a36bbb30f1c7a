"""A stream as multipart JPEG, for players that know nothing of sparsecast."""

import asyncio
import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from fastapi.responses import JSONResponse, Response
from starlette.types import Message, Receive, Scope, Send

from ..node import Node
from ..tasks import until_one_ends
from .headers import UNTRANSFORMED

_BOUNDARY = b"--frame\r\n"
_PART = b"Content-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n%b"
_MEDIA_TYPE = "multipart/x-mixed-replace; boundary=frame"
_GOODBYE_SECONDS = 0.5  # a stalled reader must not hold up a server that is stopping
_QUERY = re.compile(r"(/stream\.mjpg/*)\?\S*")


def _hide_token(record: logging.LogRecord) -> bool:
    if isinstance(record.args, tuple):
        record.args = tuple(
            _QUERY.sub(r"\1", each) if isinstance(each, str) else each for each in record.args
        )
    return True


def keep_tokens_out_of_access_log() -> None:
    """Serves an app that is mounted under a uvicorn which logs requests."""
    logging.getLogger("uvicorn.access").addFilter(_hide_token)


def _body(data: bytes) -> Message:
    return {"type": "http.response.body", "body": data, "more_body": bool(data)}


async def _disconnection(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


class MjpegResponse(Response):
    """Lasts until the reader leaves or the server stops, also while the stream is offline."""

    def __init__(self, node: Node, name: str, may_watch: Callable[[Sequence[str]], bool]) -> None:
        """`may_watch` takes the streams that this one is made of, which may change."""
        unbuffered = {"X-Accel-Buffering": "no"}  # nginx would queue pictures for a slow reader
        super().__init__(headers=UNTRANSFORMED | unbuffered, media_type=_MEDIA_TYPE)
        del self.headers["Content-Length"]
        self._may_watch = may_watch
        self._node = node
        self._name = name

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        node = self._node
        if refusal := await node.viewer_refusal(self._name):
            await JSONResponse({"detail": refusal}, 503)(scope, receive, send)
            return
        turned_away = asyncio.Event()
        with node.admission.admitted(turned_away.set):
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            if scope["method"] == "GET":
                endings = _disconnection(receive), node.stopping.wait(), turned_away.wait()
                await until_one_ends(self._send_pictures(send), *endings)
        with suppress(TimeoutError, OSError):
            await asyncio.wait_for(send(_body(b"")), _GOODBYE_SECONDS)

    async def _send_pictures(self, send: Send) -> None:
        with self._node.jpegs.reading(self._name) as shared, suppress(OSError, ValueError):
            await send(_body(_BOUNDARY))
            jpeg = None
            while True:
                jpeg = await shared.after(jpeg)
                if not self._may_watch(shared.tap.stream.sources):
                    return
                await send(_body(_PART % (len(jpeg.data), jpeg.data)))
                # This waits until the picture has drained, so the next is chosen only then.
                await send(_body(b"\r\n" + _BOUNDARY))
                shared.tap.stream.count_delivery(len(jpeg.data), skipped=0)
