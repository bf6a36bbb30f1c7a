"""The routes that show a stream's past: its timeline, a search, its packets, and a picture."""

import time
from collections import defaultdict
from typing import Annotated, Any, NamedTuple

from fastapi import Depends, HTTPException, Query, Request
from fastapi.responses import JSONResponse, Response

from sparsecast import Decoder
from sparsecast.files import records
from sparsecast.files.records import Record
from sparsecast.past import MAX_LABEL
from sparsecast.past.times import span_of, unix_time
from sparsecast_client.protocol import NAME_PATTERN

from ..encoding.frame_queue import Arrival
from ..encoding.snapshot import preview_of
from ..past import Past
from ..service import Service
from ..threads import in_thread
from .credentials import require, token_of
from .headers import PRIVATE, UNTRANSFORMED
from .recordings import may_replay

_BUCKETS = 1500  # of a timeline, which is about a screen's pixels
_MIN_RESOLUTION = 0.01  # seconds
_MAX_LANES = 100  # labels


class Replay(NamedTuple):
    """A request for a stream's past, whose token has been checked."""

    service: Service
    name: str

    @property
    def past(self) -> Past:
        return self.service.node.past

    async def missing(self, message: str) -> HTTPException:
        """Returns the error for a past that is not here. It says where that may be."""
        if keepers := await self.service.node.hub.other_keepers(self.name):
            message = f"{message} on this node; the past of {self.name} is on {', '.join(keepers)}"
        elif not self.service.settings.keeps_past:
            message = "this server keeps nothing; start it with --record or --history"
        return HTTPException(404, message)


async def _replay(request: Request, name: str) -> Replay:
    service: Service = request.app.state.service
    require(await in_thread(may_replay, service, token_of(request), name))
    if not NAME_PATTERN.fullmatch(name):
        raise HTTPException(404, "there is no such stream")
    return Replay(service, name)


Granted = Annotated[Replay, Depends(_replay)]


async def _span(
    replay: Granted,  # so that the token is checked first
    start: Annotated[str | None, Query(alias="from")] = None,
    end: Annotated[str | None, Query(alias="to")] = None,
) -> tuple[float, float]:
    try:
        return span_of(start, end, time.time())
    except ValueError as error:
        raise HTTPException(400, str(error)) from None


Span = Annotated[tuple[float, float], Depends(_span)]


def _moment(name: str, text: str) -> float:
    try:
        return unix_time(name, text, time.time())
    except ValueError as error:
        raise HTTPException(400, str(error)) from None


def _timeline_of(past: Past, name: str, start: float, end: float) -> dict[str, Any]:
    is_complete = past.catch_up(name)
    extent = past.extent(name)
    lanes = defaultdict[str, list[list[float]]](list)
    labels = defaultdict[str, list[list[float]]](list)
    if extent:
        seconds = min(end, extent[1]) - max(start, extent[0])
        for mark in past.marks(name, start, end, max(seconds / _BUCKETS, _MIN_RESOLUTION)):
            spans = labels[mark.label] if mark.label else lanes[mark.kind]
            spans.append([round(mark.start, 3), round(mark.end, 3)])
    commonest = sorted(labels, key=lambda label: -len(labels[label]))[:_MAX_LANES]
    return {
        "now": time.time(),
        "start": extent and extent[0],
        "end": extent and extent[1],
        "is_complete": is_complete,
        **{kind: lanes[kind] for kind in ("content", "motion", "sound")},
        "labels": {label: labels[label] for label in commonest},
    }


async def timeline(replay: Granted, span: Span) -> Response:
    found = await in_thread(_timeline_of, replay.past, replay.name, *span)
    found["other_nodes"] = await replay.service.node.hub.other_keepers(replay.name)
    return JSONResponse(found, headers=PRIVATE)


async def search(
    replay: Granted,
    span: Span,
    label: str = "",
    limit: Annotated[int | None, Query(ge=0)] = None,
    offset: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    if not label:
        raise HTTPException(400, "give the label to search for, as in ?label=cat")
    past = replay.past
    is_complete = await in_thread(past.catch_up, replay.name)
    marks = await in_thread(past.search, replay.name, label[:MAX_LABEL], *span)
    extent = await in_thread(past.extent, replay.name)
    if not extent and await replay.service.node.hub.other_keepers(replay.name):
        raise await replay.missing("nothing has been kept")
    found = [{"start": m.start, "end": m.end, "label": m.label} for m in marks[offset:][:limit]]
    headers = PRIVATE | {"Sparsecast-Index": "complete" if is_complete else "building"}
    return JSONResponse(found, headers=headers)


async def _chunk(replay: Replay, moment: float, is_after: bool) -> list[Record]:
    def find() -> list[Record] | None:
        chunks = replay.past.chunks(replay.name, moment)
        return next((c for c in chunks if not is_after or max(r.seconds for r in c) > moment), None)

    if chunk := await in_thread(find):
        return chunk
    raise await replay.missing("nothing has been kept of that time")


async def chunk(replay: Granted, at: str = "0", after: str | None = None) -> Response:
    """Answers with the records of one chunk, as a .spc file whose times are Unix time."""
    moment = _moment("at", at) if after is None else _moment("after", after)
    found = await _chunk(replay, moment, after is not None)
    start = records.file_start(replay.service.settings.format_version)
    body = start + await in_thread(lambda: b"".join(map(bytes, found)))
    return Response(body, headers=UNTRANSFORMED, media_type="application/octet-stream")


def _thumbnail_of(found: list[Record]) -> bytes | None:
    from sparsecast.past.replay import frames_of

    frame = next(frames_of(found, Decoder()), None)
    return preview_of(Arrival(lambda: frame, 0, 0)) if frame else None


async def thumbnail(replay: Granted, at: str = "0") -> Response:
    """Shows the last key frame by that time, which needs no other to be decoded."""
    if image := await in_thread(_thumbnail_of, await _chunk(replay, _moment("at", at), False)):
        return Response(image, media_type="image/jpeg", headers=PRIVATE)
    raise HTTPException(404, "there is no picture of that time")
