"""The server's own sources: carries frames from any thread to the event loop."""

import asyncio
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from sparsecast import AudioChunk, Frame
from sparsecast.encoding.live import Quality
from sparsecast_client.protocol import StreamError
from sparsecast_client.sound.outbox import SoundOutbox
from sparsecast_client.sources import LazyFrame, Source

from ..streams.hub import Hub
from ..streams.stream import Event
from ..streams.tracks import LABELS, SOUND, MessageTrack
from ..tasks import until_one_ends
from ..threads import in_thread
from .ingest import Ingest
from .registry import IngestRegistry

_RETRY_SECONDS = 1.0
_KEPT_MESSAGES = 15_000  # a clip may come all at once
_KEPT_OFFERS = 3  # outlast a tenth of a second in which the event loop is busy

logger = logging.getLogger("sparsecast")


class _Offer(NamedTuple):
    frame: LazyFrame
    size: tuple[int, int] | None
    fps: float | None


class Feed:
    """Keeps its stream's place on the server, also while its source is offline."""

    def __init__(self, name: str) -> None:
        self.sound = SoundOutbox(self._put_sound)
        self._name = name
        self._has_sound = False
        self._messages = deque[tuple[MessageTrack, bytes]](maxlen=_KEPT_MESSAGES)
        self._wanted = threading.Event()  # set while someone is watching or recording
        self._newest: _Offer | None = None
        self._unsent = deque[_Offer | None](maxlen=_KEPT_OFFERS)
        self._wake: Callable[[], object] = lambda: None

    @property
    def is_live(self) -> bool:
        return self._newest is not None or self._has_sound

    @property
    def needs_place(self) -> bool:
        """Whether it is to take one of the server's `max_streams`."""
        return True

    def put(
        self, frame: LazyFrame | None, size: tuple[int, int] | None = None, fps: float | None = None
    ) -> None:
        """Takes `Ingest.add_frame`'s arguments. None says that the source is offline."""
        self._newest = _Offer(frame, size, fps) if frame else None
        self._has_sound &= bool(frame)
        self._unsent.append(self._newest)
        self._notify()

    def put_audio(self, chunk: AudioChunk) -> None:
        self._has_sound = True
        self.sound.put(chunk)

    def _put_sound(self, packets: list[bytes]) -> None:
        if self._has_sound:
            self._messages.extend((SOUND, packet) for packet in packets)
            self._notify()

    def put_label(self, payload: bytes) -> None:
        self._messages.append((LABELS, payload))
        self._notify()

    def _notify(self) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._wake()

    def put_frame(self, frame: Frame) -> None:
        self.sound.note_frame(frame)
        stamped = frame.at(time.time()) if frame.timestamp is None else frame
        self.put(lambda: stamped, (frame.width, frame.height))

    def play(self, source: Source) -> None:
        """Blocks until the source is stopped, or standard input ends."""
        offline = partial(self.put, None)
        try:
            source.play(
                lambda frame: self.put(frame, fps=source.idle_fps),
                offline,
                self._wanted,
                self.put_audio,
            )
        except Exception as error:
            logger.warning("%s: %s", self._name, error)
        finally:
            offline()

    async def run(
        self,
        registry: IngestRegistry,
        hub: Hub,
        quality: Quality,
        on_refusal: Callable[[StreamError], object],
    ) -> None:
        """Holds the stream's name while it `needs_place`, and takes it again after any failure."""
        said = ""
        while self.needs_place:
            try:
                async with registry.open(self._name, quality, "") as ingest:
                    await until_one_ends(self.supply(ingest, hub), ingest.failure())
            except Exception as error:
                if str(error) != said:
                    self._report(error, on_refusal)
                said = str(error)
                await self._wait_to_retry(error, hub)

    def _report(self, error: Exception, on_refusal: Callable[[StreamError], object]) -> None:
        if isinstance(error, StreamError):
            on_refusal(error)
            hint = "; raise max_streams" if error.code == "limit" else ""
            logger.warning("the frames of %s are refused: %s%s", self._name, error, hint)
        else:
            logger.warning("%s: %s", self._name, error, exc_info=not isinstance(error, ValueError))

    async def _wait_to_retry(self, error: Exception, hub: Hub) -> None:
        """Meanwhile the viewers of a stream for which there is no room are told so."""
        stream = hub.hold(self._name)
        try:
            if isinstance(error, StreamError) and error.code == "limit" and not stream.info:
                stream.set_problem(f"The stream is refused: {error}.")
            await asyncio.sleep(_RETRY_SECONDS)
        finally:
            if not (self.needs_place or stream.info):
                stream.set_problem("")
            hub.release(stream)

    async def supply(self, ingest: Ingest, hub: Hub) -> None:
        """Passes frames on, for as long as this node holds the name."""

        def follow_demand(event: Event | None) -> None:
            if ingest.stream.is_wanted:
                self._wanted.set()
            else:
                self._wanted.clear()

        wake_up = asyncio.Event()
        self._wake = partial(asyncio.get_running_loop().call_soon_threadsafe, wake_up.set)
        follow_demand(None)
        ingest.stream.subscribe(follow_demand)
        try:
            self._unsent.clear()
            forwarded = self._newest  # which a source that has gone quiet gave long ago
            await self._pass_on(ingest, forwarded)
            while True:
                wake_up.clear()
                while self._unsent:
                    offer = self._unsent.popleft()
                    if offer is not forwarded:
                        await self._pass_on(ingest, offer)
                        forwarded = offer
                while self._messages:
                    ingest.add_message(*self._messages.popleft())
                if not self.needs_place:
                    return
                await wake_up.wait()
        finally:
            ingest.stream.unsubscribe(follow_demand)

    @staticmethod
    async def _pass_on(ingest: Ingest, offer: _Offer | None) -> None:
        if not offer:
            ingest.go_offline()
        elif offer.size or ingest.stream.newest_frame:
            ingest.add_frame(*offer)
        else:  # the first frame is converted to learn the stream's size
            first = await in_thread(offer.frame)
            ingest.add_frame(lambda: first, (first.width, first.height), offer.fps)


class PushedFeed(Feed):
    """Gives its place up while it is offline, since a program may push under ever new names."""

    @property
    def needs_place(self) -> bool:
        return self.is_live
