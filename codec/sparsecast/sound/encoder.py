"""Chunks of any rate and size to sound packets."""

import math
import time

import av
import numpy as np

from sparsecast_kernels.layout import Array

from .chunk import RATE, AudioChunk
from .clock import SampleClock
from .packet import QUIETEST, SoundPacket
from .resampling import LAYOUTS, Resampler, to_av

# At 20 ms, TCP's and IP's headers would take more of a thin link than the speech does.
_PACKET_SECONDS = 0.04
_PACKET_SAMPLES = round(_PACKET_SECONDS * RATE)
_BITRATES = {1: 21_000, 2: 30_000}  # by channels; the packets' own headers add 3 kbit/s
_COMPLEXITY = 5  # of 10, which takes twice the time
_LOOKAHEAD = 312 / RATE  # by which Opus delays the sound
# PyAV's Opus ignores `dtx`, so silence is found here.
_SILENT_LEVEL = 66
_HANGOVER_PACKETS = 4  # that are still coded, for the end of a word
_SILENT_PACKETS = 10  # that one packet of silence stands for
_MAX_CAPTURE_SECONDS = 1.0  # a longer chunk without a timestamp is a clip that starts now


def _level_of(samples: Array) -> int:
    power = float(np.mean(np.square(samples)))
    return min(round(-10 * math.log10(power)), QUIETEST) if power else QUIETEST


def _new_context(channels: int) -> av.AudioCodecContext:
    context = av.CodecContext.create("libopus", "w")
    assert isinstance(context, av.AudioCodecContext)
    context.sample_rate = RATE
    context.format = "flt"
    context.layout = LAYOUTS[channels]
    context.bit_rate = _BITRATES[channels]
    context.options = {
        "frame_duration": f"{1000 * _PACKET_SECONDS:g}",
        "compression_level": str(_COMPLEXITY),
        "vbr": "constrained",
    }
    return context


class SoundEncoder:
    """Use it from one thread at a time."""

    def __init__(self) -> None:
        self._clock = SampleClock()
        self._resampler = Resampler()
        self._context = _new_context(1)
        self._waiting: Array = np.empty((0, 1), np.float32)  # less than a packet
        self._start = 0.0  # of those samples
        self._quiet_packets = 0
        self._silence: SoundPacket | None = None  # that has yet to be sent

    def encode(self, chunk: AudioChunk, clock_offset: float = 0.0) -> list[bytes]:
        """A chunk without a timestamp has just ended, by `time.time() + clock_offset`."""
        if not chunk.seconds:
            return []
        measured = chunk.timestamp
        if measured is None:
            is_capture = chunk.seconds <= _MAX_CAPTURE_SECONDS
            measured = time.time() + clock_offset - chunk.seconds * is_capture
        start, is_continuous = self._clock.place(
            measured, chunk.seconds, chunk.timestamp is not None
        )
        channels = chunk.samples.shape[1]
        is_same_layout = channels == self._waiting.shape[1]
        packets = [] if is_continuous and is_same_layout else self.flush()
        if not is_same_layout:
            self._context = _new_context(channels)
            self._waiting = np.empty((0, channels), np.float32)
        samples = chunk.samples
        if chunk.rate != RATE:
            samples = self._resampler.convert(to_av(samples, chunk.rate))
        self._start = start - len(self._waiting) / RATE
        self._waiting = np.concatenate([self._waiting, samples])
        return packets + self._take_packets()

    def flush(self) -> list[bytes]:
        """Returns all that has been held back, filled up with silence."""
        self._waiting = np.pad(self._waiting, ((0, -len(self._waiting) % _PACKET_SAMPLES), (0, 0)))
        return self._take_packets() + self._end_silence()

    def _take_packets(self) -> list[bytes]:
        packets = []
        while len(self._waiting) >= _PACKET_SAMPLES:
            samples, self._waiting = np.split(self._waiting, [_PACKET_SAMPLES])
            packets += self._code(samples, self._start - _LOOKAHEAD)
            self._start += _PACKET_SECONDS
        return packets

    def _code(self, samples: Array, timestamp: float) -> list[bytes]:
        level = _level_of(samples)
        self._quiet_packets = self._quiet_packets + 1 if level >= _SILENT_LEVEL else 0
        packet = SoundPacket(timestamp, _PACKET_SECONDS, samples.shape[1], level, b"")
        if self._quiet_packets <= _HANGOVER_PACKETS:
            coded = self._context.encode(to_av(samples, RATE))
            return self._end_silence() + [
                bytes(packet._replace(opus=bytes(each))) for each in coded
            ]
        if self._silence:
            packet = self._silence._replace(seconds=self._silence.seconds + _PACKET_SECONDS)
        self._silence = packet
        is_full = round(packet.seconds / _PACKET_SECONDS) == _SILENT_PACKETS
        return self._end_silence() if is_full else []

    def _end_silence(self) -> list[bytes]:
        packets = [bytes(self._silence)] if self._silence else []
        self._silence = None
        return packets
