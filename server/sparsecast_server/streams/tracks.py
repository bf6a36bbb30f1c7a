"""What a stream carries side by side: its video in each size and format, and anything else."""

from typing import NamedTuple

_FIRST_THIN_RENDITION = 2  # 125 kbit/s for a source of 720p30
_ALL_BANKS_FORMATS = (1, 2)  # an older node of a cluster may be what encodes these


class VideoTrack(NamedTuple):
    """Its packets are kept from the last key frame, since newcomers need them."""

    rendition: int
    """How often the source has been halved in size."""
    version: int
    """Of the format."""

    @property
    def is_dct_only(self) -> bool:
        """Whether it leaves out the learned banks, which take seconds to fetch on a thin link."""
        return self.rendition >= _FIRST_THIN_RENDITION and self.version not in _ALL_BANKS_FORMATS


class MessageTrack(NamedTuple):
    """Its messages stand alone, and reach only those who want the track at the time."""

    kind: str


Track = VideoTrack | MessageTrack

SOUND = MessageTrack("sound")
"""Each message is a sound packet."""
LABELS = MessageTrack("labels")
"""Each message is the payload of a label's record. It never leaves the source's node."""
