"""A stream's newest frame, for those on this server that want pixels and not packets."""

import asyncio
import time

from ..encoding.frame_queue import Arrival
from ..ingest.packets import LazyDecoder
from .gop_cache import Cursor
from .hub import Hub
from .stream import Demand, Event


class FrameTap:
    """Gives the source's own frames, or decodes the stream if its source is on another node."""

    def __init__(self, hub: Hub, name: str) -> None:
        self.stream = hub.hold(name)
        self._hub = hub
        self._changed = asyncio.Event()
        self._decoder = LazyDecoder()
        self._cursor = Cursor()
        self._decoded: Arrival | None = None
        self._closed = False
        self.stream.subscribe(self._on_event)
        self._state_demand()

    def close(self) -> None:
        self._closed = True
        self.stream.unsubscribe(self._on_event)
        self.stream.set_demand(self, None)
        self._hub.release(self.stream)

    @property
    def _is_relayed(self) -> bool:
        return bool(self.stream.info) and not self.stream.newest_frame

    def _state_demand(self) -> None:
        tracks = (self.stream.main_track,) if self._is_relayed else ()
        self.stream.set_demand(self, Demand(tracks, frames=True))

    def _on_event(self, event: Event) -> None:
        if not self._closed:
            self._state_demand()
            self._changed.set()

    @property
    def newest(self) -> Arrival | None:
        """Is None while the stream is offline."""
        gop = self.stream.gops.get(self.stream.main_track)
        if not (gop and self._is_relayed):
            return self.stream.newest_frame
        cursor = Cursor(gop.serial, len(gop.entries) - 1)
        if cursor != self._cursor:
            self._cursor = cursor
            decode = self._decoder.newest(gop, self.stream.dictionaries.values())
            self._decoded = Arrival(decode, time.monotonic(), cursor.position)
        return self._decoded

    async def after(self, last: Arrival | None) -> Arrival | None:
        """Waits until `newest` is something else."""
        while self.newest is last:
            self._changed.clear()
            await self._changed.wait()
        return self.newest
