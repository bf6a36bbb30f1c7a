"""Sound in other people's containers: any codec in, and AAC out."""

from collections.abc import Iterator
from fractions import Fraction

import av
import numpy as np
from av.container import InputContainer, OutputContainer

from sparsecast_kernels.layout import Array

from ..files.demux import CodedPacket
from .chunk import RATE, AudioChunk
from .resampling import Resampler, to_av

_AAC_BITRATE = 128_000
# Samples that the encoder puts first. They take the place of the start, since a fragmented MP4 has
# no edit list to skip them by.
_AAC_PRIMING = 1024
_MAX_SLIP = 0.02  # seconds by which a track may leave its timestamps before it is put right
_MAX_JUMP = 10.0  # seconds; as in a video's timeline, a longer step is a change of the clock


def sound_stream(container: InputContainer) -> av.AudioStream | None:
    return next((stream for stream in container.streams.audio if stream.codec_context), None)


class TrackDecoder:
    """Decodes a container's sound. It does not touch the container."""

    def __init__(self, stream: av.AudioStream) -> None:
        self._context = stream.codec_context
        self._resampler = Resampler()
        self._end: float | None = None

    def decode(self, packet: CodedPacket, offset: float) -> Iterator[AudioChunk]:
        """`offset` is added to the container's times. A damaged packet gives nothing."""
        try:
            for frame in self._context.decode(packet):
                time = None if frame.pts is None else float(frame.pts * packet.time_base) + offset
                if time is None or (self._end is not None and abs(time - self._end) > _MAX_JUMP):
                    time = self._end or 0.0
                self._end = time + frame.samples / frame.sample_rate
                yield AudioChunk(
                    np.nan_to_num(self._resampler.convert(frame)).clip(-1, 1), RATE, time
                )
        except (av.FFmpegError, ValueError):
            return


class AacTrack:
    """An unbroken stereo track from time 0. Gaps become silence, and overlaps are cut."""

    def __init__(self, container: OutputContainer) -> None:
        self._container = container
        self._stream = container.add_stream("aac", RATE, layout="stereo", bit_rate=_AAC_BITRATE)
        self._resampler = Resampler()
        self._written = _AAC_PRIMING

    def _append(self, samples: Array) -> None:
        if len(samples):
            frame = to_av(np.broadcast_to(samples, (len(samples), 2)), RATE)
            frame.pts = self._written
            frame.time_base = Fraction(1, RATE)
            self._written += len(samples)
            self._container.mux(self._stream.encode(frame))

    def fill_until(self, time: float) -> None:
        while (missing := round(time * RATE) - self._written) > 0:
            self._append(np.zeros((min(missing, RATE), 2), np.float32))

    def write(self, chunk: AudioChunk, time: float) -> None:
        samples = self._resampler.convert(to_av(chunk.samples, chunk.rate))
        overlap = self._written - round(time * RATE)
        is_slip = abs(overlap) > _MAX_SLIP * RATE or self._written == _AAC_PRIMING
        if is_slip:
            self.fill_until(time)
        self._append(samples[max(overlap, 0) * is_slip :])

    def close(self) -> None:
        self._container.mux(self._stream.encode(None))
