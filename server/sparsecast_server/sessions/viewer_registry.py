"""A stream's viewers on this server. What they have in common is done once for them all."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..admission import Admission
from ..streams.stream import Change, Event, NewMessage, NewPacket, Stream
from ..streams.tracks import SOUND, VideoTrack
from .listeners import Listeners
from .multicast import Multicast

_registries: dict[Stream, "ViewerRegistry"] = {}


class ViewerRegistry:
    """It acts once the event loop is free, so a burst of packets or changes is seen whole."""

    def __init__(self, stream: Stream, admission: Admission) -> None:
        self.multicasts = defaultdict[VideoTrack, Multicast](Multicast)
        self.listeners = Listeners()
        self._stream = stream
        self._admission = admission
        self._observers: dict[Callable[[], None], None] = {}  # an ordered set
        self._grown_tracks: set[VideoTrack] = set()
        self._state = self._stream_state()
        self._scheduled = False

    @classmethod
    @contextmanager
    def joined(
        cls, stream: Stream, admission: Admission, on_change: Callable[[], None]
    ) -> Iterator["ViewerRegistry"]:
        """Yields the stream's one registry, which lasts while anyone is in it."""
        if stream not in _registries:
            _registries[stream] = cls(stream, admission)
        registry = _registries[stream]
        stream.subscribe(registry._on_event)
        registry._observers[on_change] = None
        try:
            yield registry
        finally:
            del registry._observers[on_change]
            if not registry._observers:
                stream.unsubscribe(registry._on_event)
                del _registries[stream]

    def _stream_state(self) -> tuple[object, ...]:
        """Returns all that viewers act on, which leaves out the frame rate's jitter."""
        stream = self._stream
        info = stream.info
        shape = info and (
            info.width,
            len(info.ladder),
            info.sources,
            info.full_size,
            info.has_audio,
        )
        return shape, stream.problem, stream.version, stream.listens, stream.array_names

    def _on_event(self, event: Event) -> None:
        if isinstance(event, NewMessage) and event.track == SOUND:
            self.listeners.send(event.payload)
        if isinstance(event, NewPacket):
            self._grown_tracks.add(event.track)
        elif event not in (Change.INFO, Change.VERSION):
            return
        if not self._scheduled:
            self._scheduled = True
            asyncio.get_running_loop().call_soon(self._serve)

    def _serve(self) -> None:
        self._scheduled = False
        state = self._stream_state()
        if state != self._state:
            self._state = state
            for on_change in list(self._observers):
                on_change()
        while self._grown_tracks:
            track = self._grown_tracks.pop()
            if gop := self._stream.gops.get(track):
                written = self.multicasts[track].send(gop, time.monotonic())
                self._stream.count_delivery(written.packet_bytes, skipped=0)
                self._admission.count_writes(written.messages, written.seconds)
