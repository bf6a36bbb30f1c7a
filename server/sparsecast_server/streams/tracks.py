"""A track is one rendition in one format. Nodes of any release number format 1's alike."""

_RENDITIONS = 8  # the largest frame can be halved seven times


def track_of(rendition: int, version: int) -> int:
    return rendition + _RENDITIONS * (version - 1)


def rendition_of(track: int) -> int:
    return track % _RENDITIONS


def version_of(track: int) -> int:
    return track // _RENDITIONS + 1
