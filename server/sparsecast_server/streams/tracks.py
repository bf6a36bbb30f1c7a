"""What a stream carries side by side: its video in each size and format, and anything else."""

from typing import NamedTuple


class VideoTrack(NamedTuple):
    """Its packets are kept from the last key frame, since newcomers need them."""

    rendition: int
    """How often the source has been halved in size."""
    version: int
    """Of the format."""


class MessageTrack(NamedTuple):
    """Its messages stand alone, and reach only those who want the track at the time."""

    kind: str


Track = VideoTrack | MessageTrack
