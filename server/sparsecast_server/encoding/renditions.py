"""Runs an encoder for each track that is wanted. Rendition n is halved in size n times."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from sparsecast import Dictionary, Packet
from sparsecast.encoding.live import QUIET_SECONDS, LiveEncoder, Quality
from sparsecast.encoding.scaling import MIN_SIDE, halved

from ..settings import Settings
from ..streams.stream import Change, Event, KeyRequest, Stream
from ..streams.tracks import VideoTrack
from .frame_queue import Arrival, FrameQueue

_LINGER = 2.0  # seconds that an unwanted rendition stays warm, so that a reload costs no key frame
_FRAMES_PER_TURN = 3  # on one of the pool's threads, which other streams may be waiting for
_MIN_BITRATE = 40e3  # the ladder ends at the first rendition under this, which fits 64 kbit/s
_MIN_GOP = 0.5  # seconds; key frames on request must not take all of a rendition's bits


@dataclass(frozen=True)
class EncodeContext:
    """What all of a server's streams are encoded with."""

    settings: Settings
    dictionary: Dictionary
    pool: Executor


def bitrate_ladder(quality: Quality, width: int, height: int, fps: float) -> tuple[float, ...]:
    """Returns the most bits per second that each rendition takes."""
    ladder = [quality.ceiling(width * height, max(round(fps), 1))]
    while ladder[-1] > _MIN_BITRATE and min(width, height) >> len(ladder) >= MIN_SIDE:
        ladder.append(ladder[-1] / 4)
    return tuple(ladder)


class _Encoded(NamedTuple):
    packet: Packet
    stage_seconds: dict[str, float]


class _TimedEncoder:
    """One track's work on the pool's threads."""

    def __init__(self, context: EncodeContext, quality: Quality, track: VideoTrack) -> None:
        self._rendition = track.rendition
        settings = context.settings
        self.live = LiveEncoder(
            quality,
            context.dictionary,
            settings.backend,
            settings.threads if "threads" in settings.model_fields_set else None,
            self._rendition,
            track.version,
            timed=True,
            is_dct_only=track.is_dct_only,
        )

    def encode(self, arrival: Arrival, key: bool) -> _Encoded:
        began = time.monotonic()
        frame = arrival.frame()
        if frame.timestamp is None:
            frame = frame.at(time.time())
        packet = self.live.encode(halved(frame, self._rendition), arrival.time, key)
        self.live.report_time(began, time.monotonic())
        return _Encoded(packet, self.live.take_seconds())


async def _is_set_within(event: asyncio.Event, seconds: float) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    return event.is_set()


class RenditionEncoders:
    """Takes frames, and gives the stream packets. Each track has a task of its own."""

    def __init__(
        self,
        stream: Stream,
        context: EncodeContext,
        quality: Quality,
        frames: FrameQueue,
        fail: Callable[[Exception], None],
    ) -> None:
        self.relayed: set[VideoTrack] = set()
        """The tracks that the publisher encodes itself."""
        self._stream = stream
        self._context = context
        self._quality = quality
        self._frames = frames
        self._fail = fail
        self._tasks: dict[VideoTrack, tuple[asyncio.Task[None], asyncio.Event]] = {}
        self._key_requests: set[VideoTrack] = set()
        self._draining = False

    def on_event(self, event: Event) -> None:
        if event in (Change.WANTED, Change.LAYERS):
            self.wake()
        elif isinstance(event, KeyRequest):
            gop = self._stream.gops.get(event.track)
            if gop and gop.seconds >= _MIN_GOP:
                self._key_requests.add(event.track)

    def wake(self) -> None:
        """Call it when there is a new frame."""
        if self._frames.newest and not self._draining:
            for track in self._stream.wanted - self._tasks.keys() - self.relayed:
                if not isinstance(track, VideoTrack):
                    continue
                if track.version > self._stream.version:
                    continue  # its viewers are about to ask for an older format
                wake_up = asyncio.Event()
                task = asyncio.create_task(self._run(track, wake_up))
                self._tasks[track] = task, wake_up
        for _, wake_up in self._tasks.values():
            wake_up.set()

    async def _run(self, track: VideoTrack, wake_up: asyncio.Event) -> None:
        try:
            await self._encode_while_wanted(track, wake_up)
        except Exception as error:
            self._fail(error)
        else:
            del self._tasks[track]

    async def _encode_while_wanted(self, track: VideoTrack, wake_up: asyncio.Event) -> None:
        stream = self._stream
        pool = self._context.pool
        loop = asyncio.get_running_loop()
        encoder = await loop.run_in_executor(
            pool, _TimedEncoder, self._context, self._quality, track
        )
        task = asyncio.current_task()

        def encode_waiting(last: Arrival | None) -> Arrival | None:
            """Goes on by itself, as a crowd can hold the event loop for a whole frame."""
            for turn in range(_FRAMES_PER_TURN):
                arrival = self._frames.after(last, time.monotonic())
                if not arrival:
                    break
                encoded = encoder.encode(arrival, key=not turn and track in self._key_requests)
                loop.call_soon_threadsafe(self._add_packet, track, task, encoded, arrival, last)
                last = arrival
            return last

        last: Arrival | None = None
        unwanted_since: float | None = None
        while True:
            wake_up.clear()
            now = time.monotonic()
            unwanted_since = None if track in stream.wanted else unwanted_since or now
            if unwanted_since and now - unwanted_since > _LINGER:
                stream.drop_track(track)
                return
            encoder.live.needs_layers = stream.needs_layers(track)
            if self._frames.after(last, now):
                last = await loop.run_in_executor(pool, encode_waiting, last)
            elif self._draining:
                return
            elif last and encoder.live.owes_key:
                if not await _is_set_within(wake_up, last.time + QUIET_SECONDS - now):
                    last = None  # so the newest frame is coded again
            else:
                await wake_up.wait()

    def _add_packet(
        self,
        track: VideoTrack,
        task: object,
        encoded: _Encoded,
        arrival: Arrival,
        last: Arrival | None,
    ) -> None:
        if track not in self._tasks or self._tasks[track][0] is not task:
            return  # the source went offline meanwhile
        stream = self._stream
        dropped = arrival.number - last.number - 1 if last and track == stream.main_track else 0
        stream.count_encoding(dropped, encoded.stage_seconds)
        if encoded.packet.key:
            self._key_requests.discard(track)
        try:
            # A frame that waited for its first viewer is not late.
            stream.add_packet(track, encoded.packet, arrival.time if last else time.monotonic())
        except Exception as error:
            self._fail(error)

    async def drain(self) -> None:
        """Encodes the frames that are waiting, for a second at most, and lets viewers take them."""
        self._draining = True
        self.wake()
        if self._tasks:
            await asyncio.wait([task for task, _ in self._tasks.values()], timeout=1)
            await asyncio.sleep(0.05)

    def stop(self) -> None:
        for task, _ in self._tasks.values():
            task.cancel()
        self._tasks.clear()
