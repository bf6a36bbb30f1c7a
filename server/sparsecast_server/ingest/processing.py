"""A stream whose frames are what a program's function makes of another stream's."""

import asyncio
import inspect
import logging
import math
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import closing
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

from sparsecast import Frame
from sparsecast.attachments import pack_value
from sparsecast.encoding.scaling import full_size_of
from sparsecast.interop import is_detections, split_detections
from sparsecast_client.input.event import Kind
from sparsecast_client.protocol import Input

from ..encoding.frame_queue import Arrival
from ..streams.frame_tap import FrameTap
from ..streams.hub import Hub
from ..streams.stream import Stream
from ..tasks import until_one_ends
from .feed import Feed
from .ingest import Ingest

FrameFunction = Callable[[Frame], Any]
"""Returns, or as a coroutine gives, a picture, that with its data and arrays, data, or None."""

_Outcome = Frame | Input | BaseException | None
_Jobs = SimpleQueue[tuple[Arrival, Future[_Outcome]] | None]
_LOG_SECONDS = 30.0  # between tracebacks of one type, since a fault tends to strike every frame
_HUNG_SECONDS = 5.0  # for one call; a detector on a small board takes a second or two
_HUNG_FACTOR = 3  # times the last call's duration, for a function that is slower than that

logger = logging.getLogger("sparsecast")


def _is_data(value: Any) -> bool:
    return isinstance(value, Mapping) or is_detections(value)


def _frame_of(result: Any) -> Frame | None:
    extras = []
    is_tuple = isinstance(result, tuple | list) and len(result) in (2, 3)
    if is_tuple and all(part is None or _is_data(part) for part in result[1:]):
        result, *extras = result
    elif isinstance(result, tuple) and result and hasattr(result[0], "shape"):
        raise TypeError("a processing function returns an image, or an image and a mapping of data")
    data, arrays = [*extras, None, None][:2]
    return None if result is None else Frame.of(result, data, arrays=arrays)


def _with_full_size(result: Input, source: Stream) -> Input:
    assert result.sizes
    width, height = result.sizes
    stated = source.info.full_size if source.info else ()
    full_size = full_size_of((width, height), [(stated[0], stated[1])] if stated else [])
    return replace(result, sizes=[width, height, *full_size])


class ProcessedFeed(Feed):
    """The function runs only on the node that holds this stream's name, one call at a time."""

    def __init__(self, name: str, source: str, function: FrameFunction) -> None:
        super().__init__(name)
        self.source = source
        self._function = function
        self._calling = threading.Lock()  # a call may outlive the ingest that it was made for
        self._logged: dict[type, float] = {}
        self._last_call_seconds = 0.0

    async def supply(self, ingest: Ingest, hub: Hub) -> None:
        jobs = _Jobs()
        # A daemon, so that a function which hangs does not keep the program from ending.
        threading.Thread(None, self._work, "sparsecast-process", [jobs], daemon=True).start()
        try:
            with closing(FrameTap(hub, self.source)) as tap:
                await until_one_ends(super().supply(ingest, hub), self._follow(tap, ingest, jobs))
        finally:
            jobs.put(None)
            self.put(None)

    async def _follow(self, tap: FrameTap, ingest: Ingest, jobs: _Jobs) -> None:
        arrival = None
        while True:
            arrival = await tap.after(arrival)
            if not arrival:
                ingest.stream.set_problem("")
                self.put(None)
                continue
            ingest.sources = tuple(dict.fromkeys([self.source, *tap.stream.sources]))
            future = Future[_Outcome]()
            jobs.put((arrival, future))
            watchdog = asyncio.create_task(self._report_hang(tap, ingest))
            try:
                outcome = await asyncio.wrap_future(future)
            finally:
                watchdog.cancel()
            failed = isinstance(outcome, BaseException)
            # Viewers get the type alone, because a message may hold paths or secrets.
            problem = f"Processing failed with {type(outcome).__name__}." if failed else ""
            ingest.stream.set_problem(problem)
            if isinstance(outcome, Frame):
                self.put_frame(outcome)
            elif isinstance(outcome, Input):
                tap.stream.send_input(_with_full_size(outcome, tap.stream))

    async def _report_hang(self, tap: FrameTap, ingest: Ingest) -> None:
        """Runs beside a call. Once that is overdue, it also follows the source going offline."""
        seconds = round(max(_HUNG_SECONDS, _HUNG_FACTOR * self._last_call_seconds))
        await asyncio.sleep(seconds)
        logger.warning(
            "%s: the function has not returned from a frame of %s for %d s",
            self._name,
            self.source,
            seconds,
        )
        ingest.stream.set_problem(f"Processing has given no result for over {seconds} s.")
        while arrival := tap.newest:
            await tap.after(arrival)
        self.put(None)

    def _work(self, jobs: _Jobs) -> None:
        with asyncio.Runner() as runner:
            while job := jobs.get():
                arrival, future = job
                if future.set_running_or_notify_cancel():
                    future.set_result(self._outcome(arrival, runner))

    def _outcome(self, arrival: Arrival, runner: asyncio.Runner) -> _Outcome:
        try:
            with self._calling:
                return self._call(arrival.frame(), runner)
        except BaseException as error:
            if time.monotonic() - self._logged.get(type(error), -math.inf) > _LOG_SECONDS:
                self._logged[type(error)] = time.monotonic()
                logger.exception("%s: processing a frame of %s failed", self._name, self.source)
            return error

    def _call(self, frame: Frame, runner: asyncio.Runner) -> Frame | Input | None:
        began = time.monotonic()
        result = self._function(frame)
        if inspect.isawaitable(result):
            result = runner.get_loop().run_until_complete(result)
        self._last_call_seconds = time.monotonic() - began
        if _is_data(result):
            fields = Kind.RESULT.value, pack_value(split_detections(result)[0]), frame.timestamp
            return Input(*fields, sender=self._name, sizes=[frame.width, frame.height])
        made = _frame_of(result)
        return made.at(frame.timestamp) if made and made.timestamp is None else made
