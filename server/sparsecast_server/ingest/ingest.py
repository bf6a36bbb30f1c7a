"""One source's way into a stream."""

import asyncio
import time
from typing import NoReturn

from sparsecast import Packet
from sparsecast.arrays import Arrays
from sparsecast.dictionary import find_shipped
from sparsecast.encoding.live import FrameRate, Quality
from sparsecast.sound import SoundPacket
from sparsecast_client.protocol import Coded
from sparsecast_client.sources import LazyFrame
from sparsecast_kernels.formats import FORMATS

from ..encoding.frame_queue import FrameQueue
from ..encoding.renditions import EncodeContext, RenditionEncoders, bitrate_ladder
from ..encoding.snapshot import SnapshotCache, jpeg_of, preview_of
from ..streams.stream import Stream, StreamInfo
from ..streams.tracks import SOUND, MessageTrack
from .packets import ChainChecker, LazyDecoder
from .pictures import check_pixels

_MIXED = "a publisher sends either pictures or packets"


class Ingest:
    """Passes frames to the encoders, and ready packets to the stream. For the event loop only."""

    def __init__(
        self, stream: Stream, context: EncodeContext, quality: Quality, secret: str
    ) -> None:
        self.stream = stream
        self.secret = secret
        self.closing = False
        self.sources: tuple[str, ...] = ()
        """The streams that its frames are processed from, the nearest first."""
        self._context = context
        self._quality = quality
        self._frames = FrameQueue()
        self._encoders = RenditionEncoders(stream, context, quality, self._frames, self.fail)
        self._snapshots = SnapshotCache(context.pool, jpeg_of)
        self._previews = SnapshotCache(context.pool, preview_of)
        self._chain = ChainChecker()
        self._decoder: LazyDecoder | None = None
        self._rate = FrameRate()
        self._size = 0, 0
        self._has_audio = False
        self._full_size: tuple[int, int] | None = None  # of a publisher that encodes
        self._failed = asyncio.Event()
        self._error: Exception

    def open(self) -> None:
        """Takes over the stream, once the name is this server's."""
        self.stream.go_offline()
        self.stream.set_problem("")
        self.stream.drop_unused_dictionaries()
        self.stream.set_version(self._context.settings.format_version)
        for version in FORMATS:
            self.stream.add_dictionary(self._context.dictionary.for_version(version))
        self.stream.add_dictionary(self._context.dictionary.without_scene)  # which publishers get
        self.stream.subscribe(self._encoders.on_event)

    def fail(self, error: Exception) -> None:
        """Tells the source to go: its frames are unusable, or it has been replaced."""
        if not self._failed.is_set():
            self._error = error
            self._failed.set()

    async def failure(self) -> NoReturn:
        """Waits for `fail`, and raises its error."""
        await self._failed.wait()
        raise self._error

    def add_frame(
        self, frame: LazyFrame, size: tuple[int, int] | None = None, fps: float | None = None
    ) -> None:
        """`size` is given where it is known, and `fps` where the frames come slower than that."""
        if self._decoder:
            raise ValueError(_MIXED)
        self._queue(frame, size, fps)

    def add_packet(self, message: Coded) -> None:
        """Takes a packet that the publisher encoded. Raises ValueError."""
        if self._frames.newest and not self._decoder:
            raise ValueError(_MIXED)
        packet = Packet.parse(message.data, message.arrays)
        Arrays.from_compressed(packet.arrays)
        if sequence := packet.header.sequence:
            check_pixels(sequence.width, sequence.height, self._context.settings.max_pixels)
            self._note_full_size(message.full_size or [sequence.width, sequence.height])
            name = sequence.dictionary_id
            dictionary = self.stream.dictionaries.get(name) or find_shipped(name)
            if not dictionary:
                raise ValueError(f"send the dictionary {name} before its key frame")
            if self._decoder and sequence.version != self.stream.version:
                raise ValueError("a publisher keeps to one format version")
            self.stream.add_dictionary(dictionary)
            self.stream.set_version(sequence.version)
        self._chain.check(packet)
        packet.header.check_version(self.stream.version)
        packet.header.attachments.check()
        track = self.stream.main_track
        self._decoder = self._decoder or LazyDecoder()
        self._encoders.relayed = {track}
        self.stream.add_packet(track, packet, time.monotonic())
        # Smaller renditions, older formats and snapshots need the frame itself.
        gop = self.stream.gops[track]
        frame = self._decoder.newest(gop, self.stream.dictionaries.values())
        self._frames.clear()  # the decoder cannot go back, so no encoder may ask for an older one
        self._queue(frame, (gop.sequence.width, gop.sequence.height), None)

    def add_message(self, track: MessageTrack, payload: bytes) -> None:
        """Takes a sound packet or a mark. What is no sound packet is dropped."""
        if track == SOUND:
            if not SoundPacket.parse(payload):
                return
            if not self._has_audio:
                self._has_audio = True
                self.update_info()
        self.stream.add_message(track, payload)

    def _note_full_size(self, size: list[int]) -> None:
        if len(size) != 2:
            raise ValueError("full_size must be a width and a height")
        check_pixels(size[0], size[1], self._context.settings.max_pixels)
        self._full_size = size[0], size[1]

    def _queue(self, frame: LazyFrame, size: tuple[int, int] | None, fps: float | None) -> None:
        now = time.monotonic()
        self._size = size or self._frames.size or self._size
        if fps:
            self._rate.assume(fps, now)
        else:
            self._rate.tick(now)
        self.stream.add_frame(self._frames.add(frame, now))
        self.update_info()
        self._encoders.wake()

    def update_info(self) -> None:
        """Call it between frames too, so that the frame rate of a silent source falls."""
        if self._frames.newest:
            fps = self._rate.measured(time.monotonic())
            ladder = bitrate_ladder(self._quality, *self._size, self._rate.fps)
            digits = 1 if fps >= 1 else 3
            full_size = self._full_size or self._size
            self.stream.set_info(
                StreamInfo(
                    *self._size,
                    round(fps, digits),
                    ladder,
                    self.sources,
                    full_size,
                    self._has_audio,
                )
            )
        elif self._has_audio:
            self.stream.set_info(StreamInfo(has_audio=True))

    async def snapshot(self, is_preview: bool) -> bytes | None:
        newest = self._frames.newest
        return (
            await (self._previews if is_preview else self._snapshots).get(newest)
            if newest
            else None
        )

    def go_offline(self) -> None:
        """Lasts until the next frame or key frame."""
        self._frames.clear()
        self._has_audio = False
        self._encoders.stop()
        self._rate = FrameRate()
        self.stream.go_offline()

    async def close(self) -> None:
        """The last frame is still encoded for those who are watching."""
        self.closing = True
        try:
            await self._encoders.drain()
        finally:
            self.stream.unsubscribe(self._encoders.on_event)
            self.stream.set_problem("")
            self.stream.set_listening(self, False)
            self.go_offline()
