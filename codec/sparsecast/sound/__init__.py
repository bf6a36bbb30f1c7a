"""Sound, as Opus packets on the frames' clock. PyAV is imported only by those who code it."""

from .chunk import RATE, AudioChunk
from .packet import SoundPacket

__all__ = ["RATE", "AudioChunk", "SoundPacket"]
