"""The list of a program's windows, for their page."""

import asyncio
import json

from fastapi import HTTPException, Request, Response

from ..service import Service
from ..tasks import until_one_ends
from .credentials import require, token_of
from .headers import PRIVATE

_LONG_POLL_SECONDS = 20  # proxies end a silent request after 30 or 60


async def list_windows(request: Request, after: int = -1) -> Response:
    """Answers once the list has another version than `after`."""
    service: Service = request.app.state.service
    token = token_of(request)
    require(service.access.knows("watch", token))
    if not (board := service.windows):
        raise HTTPException(404, "this server's program has no windows")
    stopping = service.node.stopping.wait()
    await until_one_ends(board.after(after), stopping, asyncio.sleep(_LONG_POLL_SECONDS))
    state = board.state
    shown = [w for w in state["windows"] if service.access.allows("watch", token, w["stream"])]
    return Response(json.dumps(state | {"windows": shown}), 200, PRIVATE, "application/json")
