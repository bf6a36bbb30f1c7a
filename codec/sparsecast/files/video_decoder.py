"""Other codecs' packets to frames. Files, pipes, URLs and network cameras all come through here."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import NamedTuple, Self

import av
from av.container import InputContainer

from ..av_planes import UPRIGHT, dimness, display_matrix, filter_graph, loss
from ..frame import Frame
from .convert import Converter
from .demux import CodedPacket, has_clock_jumps, nominal_fps
from .timeline import Timeline

DAMAGED = "it is damaged or cut short; the frames that could be read are kept"


class DecodedFrame(NamedTuple):
    time: float
    """Seconds since the first frame."""
    convert: Callable[[], Frame]
    """Gives the frame, with no timestamp. A frame that nobody wants is never converted."""


class _Deinterlacer:
    """Runs FFmpeg's bwdif on frames that say they are interlaced, one out for one in."""

    def __init__(self) -> None:
        self._graph: av.filter.Graph | None = None
        self._shape: tuple[int, int, str] | None = None

    def push(self, frame: av.VideoFrame) -> Iterator[av.VideoFrame]:
        shape = frame.width, frame.height, frame.format.name
        if shape != self._shape:
            yield from self.flush()
            self._shape = shape
        if frame.interlaced_frame and not self._graph:
            self._graph = filter_graph(frame, "bwdif", "mode=send_frame:deint=interlaced")
        if self._graph:
            yield from self._filter(self._graph, frame)
        else:
            yield frame

    def flush(self) -> Iterator[av.VideoFrame]:
        if self._graph:
            yield from self._filter(self._graph, None)
        self._graph = None

    @staticmethod
    def _filter(graph: av.filter.Graph, frame: av.VideoFrame | None) -> Iterator[av.VideoFrame]:
        graph.vpush(frame)
        while True:
            try:
                yield graph.vpull()
            except (av.BlockingIOError, av.EOFError):
                return


class VideoDecoder:
    """Gives upright, progressive frames on a rising timeline. It does not touch the container."""

    def __init__(
        self,
        context: av.VideoCodecContext,
        fps: float,
        warn: Callable[[str], None],
        time_base: Fraction | None = None,
        aspect: Fraction | None = None,
        has_jumps: bool = False,
    ) -> None:
        self.fps = fps
        self._context = context
        self._warn = warn
        self._time_base = time_base
        self.timeline = Timeline(fps, has_jumps)
        self._deinterlacer = _Deinterlacer()
        self._aspect = aspect
        self._coded_aspect: Fraction | None = None
        self._geometry: tuple[object, ...] | None = None
        self._converter = Converter(aspect, UPRIGHT)

    @classmethod
    def of(
        cls, container: InputContainer, stream: av.VideoStream, warn: Callable[[str], None]
    ) -> Self:
        return cls(
            stream.codec_context,
            nominal_fps(stream),
            warn,
            stream.time_base,
            stream.sample_aspect_ratio,
            has_clock_jumps(container),
        )

    def decode(self, packet: "CodedPacket | None") -> Iterator[DecodedFrame]:
        """Yields the frames that a packet completes; None ends the video. Damage only warns."""
        try:
            frames = self._context.decode(packet)
        except av.FFmpegError:
            self._warn(DAMAGED)
            frames = []
        damaged = packet is not None and packet.is_corrupt
        if damaged or any(frame.is_corrupt for frame in frames):
            self._warn(DAMAGED)
        for frame in frames:
            frame.pts = frame.best_effort_timestamp
            if self._time_base:
                frame.time_base = self._time_base
            yield from map(self._finish, self._deinterlacer.push(frame))
        if packet is None:
            yield from map(self._finish, self._deinterlacer.flush())

    def _finish(self, frame: av.VideoFrame) -> DecodedFrame:
        if warning := loss(frame):
            self._warn(warning)
        self._follow_geometry(frame)
        timestamp = frame.time if frame.time_base else None
        duration = float(frame.duration * frame.time_base) if frame.time_base else None
        converter = self._converter
        time = self.timeline.place(timestamp, duration)
        return DecodedFrame(time, lambda: converter(frame, None))

    def _follow_geometry(self, frame: av.VideoFrame) -> None:
        """Makes a new converter when the size, rotation or pixel aspect changes."""
        first = self._geometry is None
        if first or frame.key_frame:
            # The container's aspect overrules the bitstream's only until the latter changes.
            coded_aspect = self._context.sample_aspect_ratio
            if coded_aspect != self._coded_aspect and not (first and self._aspect):
                self._aspect = coded_aspect
            self._coded_aspect = coded_aspect
        geometry = frame.width, frame.height, frame.rotation, self._aspect
        if geometry != self._geometry:
            self._geometry = geometry
            self._converter = Converter(self._aspect, display_matrix(frame))
            if warning := dimness(frame):
                self._warn(warning)
