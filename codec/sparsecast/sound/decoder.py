"""Sound packets to chunks."""

from contextlib import suppress

import av
import numpy as np

from .chunk import RATE, AudioChunk
from .packet import SoundPacket
from .resampling import LAYOUTS, Resampler


class SoundDecoder:
    """Takes one source's packets, in order. It may start anywhere."""

    def __init__(self) -> None:
        self._contexts: dict[int, av.AudioCodecContext] = {}  # by channels
        self._resampler = Resampler()

    def _context_for(self, channels: int) -> av.AudioCodecContext:
        if channels not in self._contexts:
            context = av.CodecContext.create("libopus", "r")
            assert isinstance(context, av.AudioCodecContext)
            context.sample_rate = RATE
            context.layout = LAYOUTS[channels]
            self._contexts[channels] = context
        return self._contexts[channels]

    def decode(self, packet: SoundPacket) -> AudioChunk:
        """A damaged packet is silence."""
        samples = np.zeros((round(packet.seconds * RATE), packet.channels), np.float32)
        if packet.opus:
            with suppress(av.FFmpegError, ValueError):
                (frame,) = self._context_for(packet.channels).decode(av.Packet(packet.opus))
                decoded = self._resampler.convert(frame)[-len(samples) :]
                samples[len(samples) - len(decoded) :] = decoded  # the first may lack its start
        return AudioChunk(samples, RATE, packet.timestamp)
