"""A stream's source on this server: takes frames or packets, and encodes what is wanted."""

import asyncio
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

from sparsecast import Dictionary, Frame, Packet
from sparsecast.dictionary import find_shipped
from sparsecast.packet import Link, verify
from sparsecast_client.live import FrameRate, LiveEncoder, Quality
from sparsecast_client.sources import LazyFrame

from .intake import Arrival, Follower, check_pixels, once
from .settings import Settings
from .stream import Facts, Stream

LINGER = 2.0  # seconds that an unwanted rendition stays warm, so that a reload costs no key frame
_THINNEST = 160e3  # the ladder ends at the first rendition under this many bits per second
_PATIENCE = 0.13  # seconds that a frame may wait for a busy encoder
_NARROWEST = 64
_MOST_DICTIONARIES = 4


@dataclass(frozen=True)
class Workshop:
    """What all broadcasts encode with."""

    settings: Settings
    dictionary: Dictionary
    pool: Executor


def _shrunk(frame: Frame, rendition: int) -> Frame:
    if not rendition:
        return frame
    from sparsecast.files.convert import resized

    return resized(frame, max(frame.width >> rendition, 1), max(frame.height >> rendition, 1))


def _jpeg(frame: LazyFrame) -> bytes:
    from sparsecast.files.convert import square_pixels
    from sparsecast.files.images import image_bytes

    return image_bytes(square_pixels(frame()).to_rgb(), "mjpeg")


class Broadcast:
    """Used from the event loop only. Each rendition has an encoder and a task of its own."""

    def __init__(self, stream: Stream, workshop: Workshop, quality: Quality, secret: str) -> None:
        self.stream, self.secret, self._workshop, self._quality = stream, secret, workshop, quality
        self._wanted = threading.Event()
        self.interrupt: Callable[[Exception], None] = lambda error: None
        """Called when the source has to go: its frames are unusable, or it was replaced."""
        self._arrivals = deque[Arrival](maxlen=4)
        self._coders: dict[int, tuple[asyncio.Task[None], asyncio.Event]] = {}
        self._rate, self._size, self.closing = FrameRate(), (0, 0), False
        self._follower: Follower | None = None
        self._links: list[Link] = []
        self._thumbnail: tuple[float, asyncio.Future[bytes]] | None = None

    def begin(self) -> None:
        """Takes over the stream, once the name is this server's."""
        stream, dictionary = self.stream, self._workshop.dictionary
        stream.histories.clear()
        stream.dictionaries = {dictionary.id: dictionary}
        stream.snapshot = self._snapshot
        stream.on_change.append(self._start_coders)
        self._start_coders()

    def share_demand(self, wanted: threading.Event) -> None:
        """Keeps `wanted` set while any rendition is."""
        self._wanted = wanted
        self._start_coders()

    def offer(self, frame: LazyFrame, size: tuple[int, int] | None = None) -> None:
        """Takes a frame. `size` is given where it is known without converting."""
        if self._follower:
            raise ValueError("a publisher sends either pictures or packets")
        self._arrive(frame, size)

    def _arrive(self, frame: LazyFrame, size: tuple[int, int] | None) -> None:
        now, self._size = time.monotonic(), size or self._size
        self.stream.tally.frames += 1
        self._arrivals.append(Arrival(once(frame), now, self.stream.tally.frames))
        if self._wanted.is_set() or size:
            self._rate.tick(now)
        self._describe()
        self._start_coders()

    def add_dictionary(self, dictionary: Dictionary) -> None:
        if len(self.stream.dictionaries) > _MOST_DICTIONARIES:
            raise ValueError(f"a stream has at most {_MOST_DICTIONARIES} dictionaries of its own")
        self.stream.dictionaries[dictionary.id] = dictionary

    def relay(self, data: bytes) -> None:
        """Passes on a packet that the publisher encoded. Raises ValueError."""
        packet, stream = Packet.parse(data), self.stream
        if self._arrivals and not self._follower:
            raise ValueError("a publisher sends either pictures or packets")
        if setup := packet.header.setup:
            check_pixels(setup.width, setup.height, self._workshop.settings.max_pixels)
            if not (
                known := stream.dictionaries.get(setup.dictionary_id)
                or find_shipped(setup.dictionary_id)
            ):
                raise ValueError(f"send the dictionary {setup.dictionary_id} before its key frame")
            stream.dictionaries[known.id], self._links = known, []
        elif len(self._links) < packet.header.distance:
            raise ValueError("the stream must start with a key frame")
        link = verify(
            data, packet.header, Link() if setup else self._links[-packet.header.distance]
        )
        self._links = [*self._links[-3:], link]
        self._follower = self._follower or Follower()
        stream.deliver(0, packet, time.monotonic())
        history, dictionaries = stream.histories[0], list(stream.dictionaries.values())
        self._arrive(
            partial(self._follower.newest, history, dictionaries),
            (history.setup.width, history.setup.height),
        )

    def go_offline(self) -> None:
        self._arrivals.clear()
        self.stream.histories.clear()
        for task, _ in self._coders.values():
            task.cancel()
        self._coders.clear()
        self.stream.describe(None)

    def _describe(self) -> None:
        (width, height), fps = self._size, round(self._rate.fps, 1)
        ladder = [self._quality.ceiling(width * height, max(round(fps), 1))]
        while ladder[-1] > _THINNEST and min(width, height) >> len(ladder) >= _NARROWEST:
            ladder.append(ladder[-1] / 4)
        self.stream.describe(Facts(width, height, fps, tuple(ladder)))

    def _start_coders(self) -> None:
        wanted = self.stream.wanted
        self._wanted.set() if wanted else self._wanted.clear()
        for rendition in wanted - self._coders.keys() - ({0} if self._follower else set()):
            if self._arrivals and not self.closing:
                news = asyncio.Event()
                self._coders[rendition] = asyncio.create_task(self._code(rendition, news)), news
        for _, news in self._coders.values():
            news.set()

    async def _code(self, rendition: int, news: asyncio.Event) -> None:
        settings, stream, loop = self._workshop.settings, self.stream, asyncio.get_running_loop()
        encoder: LiveEncoder | None = None

        def encode(arrival: Arrival) -> tuple[Packet, tuple[int, int], dict[str, float]]:
            nonlocal encoder
            encoder = encoder or LiveEncoder(
                self._quality,
                self._workshop.dictionary,
                settings.backend,
                settings.threads,
                rendition,
            )
            frame, marks = arrival.frame(), [("", time.perf_counter())]
            encoder.encoder.watch(lambda stage: marks.append((stage, time.perf_counter())))
            stamped = frame.at(time.time()) if frame.timestamp is None else frame
            packet, stages = (
                encoder.encode(_shrunk(stamped, rendition), arrival.time),
                defaultdict[str, float](float),
            )
            for (_, start), (stage, end) in pairwise(marks):
                stages[stage] += end - start
            return packet, (frame.width, frame.height), stages

        done, needed = 0, time.monotonic()
        try:
            while True:
                news.clear()
                if rendition in stream.wanted:
                    needed = float("inf")
                elif (needed := min(needed, time.monotonic())) < time.monotonic() - LINGER:
                    stream.histories.pop(rendition, None)
                    break
                if arrival := self._after(done):
                    stream.tally.dropped += (
                        arrival.number - done - 1 if done and not rendition else 0
                    )
                    packet, size, stages = await loop.run_in_executor(
                        self._workshop.pool, encode, arrival
                    )
                    for stage, seconds in stages.items():
                        stream.tally.stage_seconds[stage] += seconds
                    # A frame that waited for its first viewer is not late.
                    stream.deliver(rendition, packet, arrival.time if done else time.monotonic())
                    done = arrival.number
                    self._learn_size(size)
                elif self.closing:
                    break
                else:
                    await news.wait()
        except Exception as error:
            self.go_offline()
            self.interrupt(error)
        else:
            del self._coders[rendition]

    def _after(self, done: int) -> Arrival | None:
        """The next frame if it is fresh, so one slow frame costs no others; else the newest."""
        waiting = [arrival for arrival in self._arrivals if arrival.number > done]
        if done and waiting and time.monotonic() - waiting[0].time < _PATIENCE:
            return waiting[0]
        return waiting[-1] if waiting else None

    def _learn_size(self, size: tuple[int, int]) -> None:
        if size != self._size:
            self._size = size
            self._describe()

    async def _snapshot(self) -> bytes | None:
        if not self._arrivals:
            return None
        if not self._thumbnail or time.monotonic() - self._thumbnail[0] > 0.2:
            making = asyncio.get_running_loop().run_in_executor(
                self._workshop.pool, _jpeg, self._arrivals[-1].frame
            )
            self._thumbnail = time.monotonic(), making
        try:
            return await asyncio.shield(self._thumbnail[1])
        except ValueError:
            return None

    async def close(self) -> None:
        """The last frame is still encoded for those who are watching."""
        self.closing = True
        self._start_coders()
        try:
            if self._coders:
                await asyncio.wait([task for task, _ in self._coders.values()], timeout=1)
                await asyncio.sleep(0.05)
        finally:
            if self._start_coders in self.stream.on_change:
                self.stream.on_change.remove(self._start_coders)
                self.stream.snapshot = None
                self.go_offline()
